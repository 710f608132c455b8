"""Finds a point's value with the regular expressions of `--match`."""

import re
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import IO, NamedTuple

import click
import regex

from pso.client.runs import Outcome
from pso.problem.outputs import Member, OutputSpec
from pso.problem.replies import as_float
from pso.schema.messages import excerpt
from service.cli.evaluate.logs import MAX_LOG_BYTES, last_line, tail
from service.cli.evaluate.notices import Notices
from service.cli.evaluate.output import RunFailedError, number_text, typed

MAX_MATCH_SECONDS = 60


class Group(NamedTuple):
    pattern: "regex.Pattern[str]"
    number: int  # 0 stands for the whole match of a pattern that has no group
    name: str | None

    def __str__(self) -> str:
        place = f"group {self.number} of " * (self.pattern.groups > 1)
        return f"`{self.name}`" if self.name else f"{place}`{self.pattern.pattern}`"


@dataclass
class Matches:
    """What a group has found in one file."""

    last: deque[str]
    count: int = 0
    differ: bool = False

    def add(self, text: str) -> None:
        if self.last and not self.differ and text != self.last[-1]:
            self.differ = typed(text) != typed(self.last[-1])
        self.last.append(text)
        self.count += 1


Found = dict[Group, Matches]


class Matcher:
    """Named groups give named outputs. Otherwise the groups give the outputs in their order."""

    def __init__(
        self,
        patterns: Sequence[str],
        outputs: OutputSpec,
        timeout: float | None,
        notices: Notices,
    ) -> None:
        self._seconds = min(timeout or MAX_MATCH_SECONDS, MAX_MATCH_SECONDS)
        groups = [group for text in patterns for group in _groups(text)]
        names = [group.name for group in groups if group.name]
        if repeated := next((name for name in names if names.count(name) > 1), None):
            raise click.ClickException(f"Two --match have a group named `{repeated}`.")
        is_named = outputs.names and names
        self._required = _by_name(groups, outputs) if is_named else _by_place(groups, outputs)
        self._info = [group for group in groups if group.name and group not in self._required]
        self._outputs, self._notices = outputs, notices
        sizes = zip(self._required, (member.size or 1 for member in outputs.members), strict=True)
        self._sizes = dict.fromkeys(self._info, 1) | dict(sizes)
        used = {group.pattern for group in self._required + self._info}
        if unused := next((g.pattern.pattern for g in groups if g.pattern not in used), None):
            raise click.ClickException(
                f"--match {unused!r} gives no output. Name its group, as in (?P<name>…)."
            )

    def read(self, files: Iterable[IO[bytes]], out: IO[bytes], err: IO[bytes]) -> Outcome:
        """Each group comes from its last matches in the first file or stream that has one."""
        found = self._search([*files, out, err])
        if missing := [str(group) for group in dict.fromkeys(self._required) if group not in found]:
            line = last_line(tail(out)) or last_line(tail(err))
            ending = f", which ends with {excerpt(line)}" if line else ""
            raise RunFailedError(f"No match for {', '.join(missing)} in the output{ending}")
        pairs = list(zip(self._required, self._outputs.members, strict=True))
        texts = [(group, text) for group, member in pairs for text in _last(group, member, found)]
        observation = self._outputs.observation([_number(*each) for each in texts])
        self._mention_unused(pairs, found)
        info = {group.name: typed(found[group].last[-1]) for group in self._info if group in found}
        remark = f"--match finds {excerpt(' '.join(text for _, text in texts))}"
        return Outcome(
            observation,
            info or None,
            remark=None if self._outputs.is_valid(observation) else remark,
        )

    def _mention_unused(self, pairs: list[tuple[Group, Member]], found: Found) -> None:
        for group, series in pairs[: len(self._outputs.series)]:
            self._notices.of_surplus(series, found[group].count, "matches")
        for group, constraint in pairs[self._outputs.leading :]:
            if found[group].differ and not constraint.size:
                self._notices.of_several_values(str(group))

    def _search(self, files: Sequence[IO[bytes]]) -> Found:
        found: Found = {}
        deadline = monotonic() + self._seconds
        for file in files:
            if wanted := {group: n for group, n in self._sizes.items() if group not in found}:
                try:
                    found |= _matches(wanted, tail(file, MAX_LOG_BYTES), deadline)
                except TimeoutError:
                    raise RunFailedError(
                        f"--match took more than {self._seconds:g} s to search the output. An "
                        "expression that starts with a fixed word, and not with .*, is faster"
                    ) from None
        return found


def _last(group: Group, member: Member, found: Found) -> list[str]:
    texts, size = list(found[group].last), member.size or 1
    if len(texts) < size:
        raise RunFailedError(f"Expected {size} matches for {group}; got {len(texts)}")
    return list(map(number_text, texts[-size:]))


def _number(group: Group, text: str) -> float:
    if (number := as_float(text)) is None:
        raise RunFailedError(f"--match finds {excerpt(text)} for {group}, which is not a number")
    return number


def _groups(text: str) -> list[Group]:
    try:
        pattern = regex.compile(text, regex.MULTILINE)
    except (regex.error, RecursionError, OverflowError, ValueError) as error:
        raise click.ClickException(
            f"--match {text!r} is not a regular expression: {error}."
        ) from None
    names = {number: name for name, number in pattern.groupindex.items()}
    return [Group(pattern, n, names.get(n)) for n in range(1, pattern.groups + 1) or [0]]


def _by_name(groups: list[Group], outputs: OutputSpec) -> list[Group]:
    named = {group.name: group for group in groups}
    # A group's name must be an identifier, so `metrics_loss` stands for `metrics.loss`.
    wanted = [re.sub(r"\W", "_", name) for name in outputs.names or ()]
    if missing := next((name for name in wanted if name not in named), None):
        raise click.ClickException(f"No --match has a group for the output, as (?P<{missing}>…).")
    return [named[name] for name in wanted]


def _by_place(groups: list[Group], outputs: OutputSpec) -> list[Group]:
    if len(groups) < (count := len(outputs.members)):
        raise click.ClickException(
            f"--match needs a group for each of the {count} outputs, but has {len(groups)}."
        )
    return groups[:count]


def _matches(sizes: dict[Group, int], text: str, deadline: float) -> Found:
    """`sizes` says how many matches each group needs."""
    found = {group: Matches(deque(maxlen=size)) for group, size in sizes.items()}
    for pattern in dict.fromkeys(group.pattern for group in sizes):
        own = [(group.number, found[group]) for group in sizes if group.pattern is pattern]
        for match in pattern.finditer(text, timeout=max(deadline - monotonic(), 1e-3)):
            if monotonic() > deadline:
                raise TimeoutError
            for number, matches in own:
                # A group that is repeated, as in (\S+ )+, has a match for each time.
                for captured in match.captures(number):
                    matches.add(captured)
    return {group: matches for group, matches in found.items() if matches.last}
