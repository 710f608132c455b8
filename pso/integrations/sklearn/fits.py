"""Has scikit-learn fit the batches of one search, as if they were a single list of candidates."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from sklearn.exceptions import FitFailedWarning

from pso.types import Document


class SameSplits:
    """A splitter that shuffles would otherwise give each batch other splits."""

    def __init__(self, splitter: Any) -> None:
        self._splitter, self._splits = splitter, list[Any]()

    def split(self, *arguments: Any, **keywords: Any) -> list[Any]:
        self._splits = self._splits or list(self._splitter.split(*arguments, **keywords))
        return self._splits


@dataclass
class Fits:
    """All candidates so far, and scikit-learn's record of each fit: one per candidate and split.

    Where every fit of a batch fails, scikit-learn raises an error and keeps no record. That must
    not end a search whose batches may hold a single candidate, so this class makes those records.
    """

    evaluate_candidates: Callable[..., Document]
    splitter: SameSplits
    n_splits: int
    candidates: list[Document] = field(default_factory=list)
    records: list[Document] = field(default_factory=list)
    results: Document = field(default_factory=dict)  # the dict that becomes `cv_results_`

    def evaluate(self, candidates: list[Document], task: Any) -> list[list[Document]]:
        """Return the records of each candidate."""
        count, started = len(candidates) * self.n_splits, monotonic()
        try:
            with warnings.catch_warnings():  # One warning at the end stands for those of batches.
                warnings.filterwarnings("ignore", rf"\s\d+ fits failed out of a total of {count}\.")
                results = self.evaluate_candidates(candidates, self.splitter, callback_ctx=task)
            self.results, new = results, results["records"][-count:]
        except ValueError as error:
            if not str(error).startswith(f"\nAll the {count} fits failed."):
                raise
            details = str(error).partition("the following error:\n")[2]
            new = [{"fit_error": details, "fit_time": (monotonic() - started) / count}] * count
        self.candidates += candidates
        self.records += new
        return [new[first : first + self.n_splits] for first in range(0, count, self.n_splits)]

    def whole_records(self, error_score: float) -> list[Document]:
        """Give the failed batches their scores, and report them as scikit-learn reports others."""
        errors = [each["fit_error"] for each in self.records if each["fit_error"] is not None]
        failed, details = len(errors), "\n".join(dict.fromkeys(errors))
        if not self.results:
            raise ValueError(f"All the {failed} fits failed, with these errors:\n{details}")
        if errors:
            counts = f"{failed} fits failed out of a total of {len(self.records)}"
            message = f"{counts}. Their score is {error_score}.\n{details}"
            warnings.warn(message, FitFailedWarning, stacklevel=2)
        example = self.results["records"][0]
        metrics = example["test_scores"]
        scores = dict.fromkeys(metrics, error_score) if isinstance(metrics, dict) else error_score
        failure = example | {"test_scores": scores, "train_scores": scores, "score_time": 0.0}
        return [{key: (failure | record)[key] for key in example} for record in self.records]
