"""`PsoSearchCV`: it asks `pso.Optimizer` for candidates, and lets scikit-learn do all the rest."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from joblib import effective_n_jobs
from sklearn.model_selection import ParameterSampler, RandomizedSearchCV
from sklearn.utils import check_random_state

from pso.api import Optimizer
from pso.integrations.sklearn.fits import Fits, SameSplits
from pso.integrations.sklearn.space import SearchSpace
from pso.types import Document

MIN_BATCHES = 5  # However many cores there are, the search learns from earlier batches this often.


class PsoSearchCV(RandomizedSearchCV):  # type: ignore[misc]
    """Searches hyperparameters by cross-validation, and chooses each candidate from earlier scores.

    It has the arguments and the attributes of `RandomizedSearchCV`. With several metrics it
    maximizes the one that `refit` names, or else the first.
    """

    def _run_search(self, evaluate_candidates: Callable[..., Any], *, callback_ctx: Any) -> None:
        rng, budget = check_random_state(self.random_state), self._budget()
        space = SearchSpace(self.param_distributions, rng)
        optimizer = Optimizer(
            variables=space.variables,
            objectives=["maximize"],
            deterministic=True,
            max_evaluations=budget,
            first_valid_within=budget,
            parameters={"min_batch": self._batch_size()},
            seed=rng.randint(2**31 - 1),
        )
        fits = Fits(evaluate_candidates, SameSplits(self._checked_cv_orig), self.n_splits_)
        with self._task(callback_ctx, "search", budget, sequential=True) as search:
            while trials := optimizer.ask(budget):
                candidates = [space.candidate(trial.point) for trial in trials]
                with self._task(search, "batch", len(trials) * self.n_splits_) as batch:
                    by_candidate = fits.evaluate(candidates, batch)
                for trial, own in zip(trials, by_candidate, strict=True):
                    optimizer.tell(trial.id, self._mean_score(own))
        records = fits.whole_records(self.error_score)
        if (size := len(fits.candidates)) < self.n_iter:
            message = f"The total space of parameters {size} is smaller than n_iter={self.n_iter}."
            warnings.warn(f"{message} Running {size} iterations.", UserWarning, stacklevel=2)
        fits.results.clear()
        fits.results.update(super()._format_results(fits.candidates, self.n_splits_, records))

    def _format_results(
        self, candidate_params: Any, n_splits: int, out: list[Document], more_results: Any = None
    ) -> Document:
        """Pass the records on as they are. `_run_search` formats all of them once, at its end."""
        return {"records": out}

    def _budget(self) -> int:
        """scikit-learn checks the distributions here, and counts a grid's combinations."""
        if not (size := len(ParameterSampler(self.param_distributions, self.n_iter))):
            raise ValueError("param_distributions lists no space.")
        return size

    def _batch_size(self) -> int:
        """One candidate keeps as many jobs busy as there are splits."""
        useful = int(effective_n_jobs(self.n_jobs)) // max(self.n_splits_, 1)
        return int(max(min(useful, self.n_iter // MIN_BATCHES), 1))

    def _mean_score(self, records: list[Document]) -> float | None:
        """A failed fit makes its candidate invalid, whatever `error_score` is."""
        if any(record["fit_error"] is not None for record in records):
            return None
        scores = [record["test_scores"] for record in records]
        if isinstance(first := scores[0], dict):
            metric = next((name for name in first if name == self.refit), next(iter(first)))
            scores = [each[metric] for each in scores]
        return sum(map(float, scores)) / len(scores)

    @contextmanager
    def _task(self, parent: Any, name: str, size: int, sequential: bool = False) -> Iterator[Any]:
        """Tell scikit-learn's callbacks, such as its progress bar, of a part of the search."""
        task = parent.subcontext(name, max_subtasks=size, sequential_subtasks=sequential)
        task.call_on_fit_task_begin(estimator=self)
        yield task
        task.call_on_fit_task_end(estimator=self)
