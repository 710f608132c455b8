"""The progress bar of `pso.minimize`."""

from pso.pareto.archive import Front
from pso.run.loop import Run
from pso.run.report import best_value


class ProgressBar:
    """Shows on standard error how much of the budget is spent, and the best value so far."""

    def __init__(self, run: Run) -> None:
        from tqdm import tqdm  # Every process imports `pso`, and few show a bar.

        self._run = run
        self._bar = tqdm(total=run.plan.stop.max_evaluations, unit="eval", dynamic_ncols=True)

    def advance(self, evaluations: int) -> None:
        totals = self._run.totals
        if isinstance(totals.incumbent, Front):
            self._bar.set_postfix_str(f"front of {len(totals.incumbent.points)}", refresh=False)
        elif (best := best_value(self._run.plan.problem, totals)) is not None:
            remark = ", infeasible" if totals.violation else ""
            self._bar.set_postfix_str(f"best {best:.6g}{remark}", refresh=False)
        self._bar.update(evaluations)

    def close(self) -> None:
        self.advance(0)
        self._bar.close()
