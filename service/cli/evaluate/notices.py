"""Says once if a command's output has more numbers than are used, which may be a mistake."""

from collections.abc import Callable

from pso.problem.outputs import Member


class Notices:
    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn, self._mentioned = warn, set[object]()

    def of_surplus(self, series: Member, count: int, what: str) -> None:
        """A surplus at the end would compare each simulated number with the wrong observation."""
        if count > (series.size or 0):
            self._once(
                series,
                f"A run gives {count} {what} for {series.name!r}, which has {series.size} "
                f"observations. Only the last {series.size} count, so check that the two are "
                "in step.",
            )

    def of_several_values(self, constraint: str) -> None:
        """The values may be those of several load cases, of which only the last would count."""
        self._once(
            constraint,
            f"--match finds several different values for the constraint {constraint} in one run, "
            "and only the last one counts. If each must be within the limits, give the constraint "
            "a name and a `size`.",
        )

    def _once(self, subject: object, text: str) -> None:
        if subject not in self._mentioned:
            self._mentioned.add(subject)
            self._warn(text)
