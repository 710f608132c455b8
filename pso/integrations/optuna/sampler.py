"""`PsoSampler`: the side of the integration that Optuna calls."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from secrets import randbits
from threading import Lock
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, Trial, TrialState

from pso.integrations.optuna.search import StudySearch
from pso.request.schemas import variant_name
from pso.schema.fields import MAX_INTEGER, Integer
from pso.schema.form import Form
from pso.schema.messages import short_repr


class _SettingsSchema(Form):
    seed = Integer(0, MAX_INTEGER, load_default=lambda: randbits(32))
    n_trials = Integer(1, MAX_INTEGER, load_default=None)
    variant = variant_name(load_default="auto")


class PsoSampler(BaseSampler):
    """Samples a study's parameters with `pso.Optimizer`. It takes the search space from the trials.

    `n_trials` says how many trials it will be asked for, so that it can converge by the last one.
    `constraints_func` returns a trial's constraint values, which are met at 0 or less, as those of
    `Trial.set_constraint` are.
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        n_trials: int | None = None,
        variant: str = "auto",
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        if not (constraints_func is None or callable(constraints_func)):
            raise TypeError(
                f"constraints_func must be a function; got {short_repr(constraints_func)}."
            )
        given = {"seed": seed, "n_trials": n_trials, "variant": variant}
        self._settings, self._constraints_func = _SettingsSchema().parse(given), constraints_func
        self._search: StudySearch | None = None
        self._study_name = ""
        self._lock = Lock()

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return vars(self) | {"_lock": None, "_search": deepcopy(self._search)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=Lock())

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return no parameters, because only `sample_independent` learns a trial's own ranges."""
        return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {
            name: self.sample_independent(study, trial, name, distribution)
            for name, distribution in search_space.items()
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Return one value of the trial's point, all of which is chosen at the first call."""
        with self._lock:
            search = self._search_of(study, trial)
            if not search.has_begun(trial.number):
                search.begin(trial.number, study.get_trials(deepcopy=False))
            number = search.number(trial.number, param_name, param_distribution)
        return param_distribution.to_external_repr(number)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Record the trial now, since Hyperband shows a sampler only one bracket at a time."""
        finished = deepcopy(trial)
        finished.state, finished.values = state, values
        if self._constraints_func and state != TrialState.FAIL:
            # Optuna gives a sampler no public way to the trial in its storage.
            stored = Trial(study, trial._trial_id)
            for index, value in enumerate(self._constraints_func(trial)):
                stored.set_constraint(str(index), value)
                finished.set_constraint(str(index), value)
        with self._lock:
            self._search_of(study, trial).record([finished])

    def _search_of(self, study: Study, running: FrozenTrial) -> StudySearch:
        search = self._search if study.study_name == self._study_name else None
        earlier = search and search.finished.get(running.number)
        # A study in another storage may have the same name.
        if not search or (earlier and earlier.datetime_start != running.datetime_start):
            search = StudySearch(study.directions, **self._settings)
            self._search, self._study_name = search, study.study_name
        return search
