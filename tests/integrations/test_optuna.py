"""`PsoSampler` in real studies."""

import pickle
from functools import partial
from statistics import median

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution
from optuna.testing import pytest_samplers
from optuna.trial import TrialState

import pso
from pso.algorithms.catalogue import VARIANTS
from pso.integrations.optuna import PsoSampler
from pso.integrations.optuna.outputs import Outputs
from pso.integrations.optuna.space import SearchSpace

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
optuna.logging.set_verbosity(optuna.logging.ERROR)


class TestOptunasOwnCases(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return partial(PsoSampler, seed=0)


def bowl(trial, count=3):
    return sum((trial.suggest_float(f"x{i}", -5, 5) - 1 - i / 2) ** 2 for i in range(count))


def studied(objective, trials, sampler=None, n_jobs=1, **options):
    study = optuna.create_study(sampler=sampler or PsoSampler(seed=0), **options)
    study.optimize(objective, trials, n_jobs=n_jobs, catch=(ArithmeticError,))
    return study


def points(study):
    return [tuple(trial.params.items()) for trial in study.trials]


def are_distinct(study):
    return len(set(points(study))) == len(study.trials)


@pytest.mark.parametrize(("trials", "n_trials"), [(40, 40), (40, None), (70, None), (60, 10)])
def test_it_converges_whether_or_not_it_is_told_the_number_of_trials(trials, n_trials):
    assert studied(bowl, trials, PsoSampler(seed=0, n_trials=n_trials)).best_value < 1e-4


def test_it_maximizes():
    assert studied(lambda trial: -bowl(trial), 40, direction="maximize").best_value > -1e-4


def test_a_seed_repeats_a_study_and_no_seed_does_not():
    first, second, *others = (
        points(studied(bowl, 10, PsoSampler(seed=seed))) for seed in (1, 1, None, None)
    )
    assert first == second != others[0] != others[1]


def test_a_sampler_starts_anew_in_another_study_even_of_the_same_name():
    sampler = PsoSampler(seed=0)
    first, second = (studied(bowl, 10, sampler, study_name="same") for _ in range(2))
    assert points(first) == points(second)
    assert studied(lambda trial: -bowl(trial), 40, sampler, direction="maximize").best_value > -1e-4


def models(trial):
    rate = np.log10(trial.suggest_float("rate", 1e-5, 1, log=True))
    if trial.suggest_categorical("model", ["linear", None, "net"]) != "net":
        return 3 + (rate + 1) ** 2 + trial.suggest_float("alpha", 0, 1, step=0.1)
    layers = trial.suggest_int("layers", 1, 3)
    units = [trial.suggest_int(f"units {i}", 8, 64, step=8) for i in range(layers)]
    return (rate + 3) ** 2 + abs(layers - 2) + abs(units[-1] - 40) / 40


def test_conditions_are_inferred_from_the_trials():
    space = SearchSpace.of(studied(models, 60, optuna.samplers.RandomSampler(0)).trials, {})
    assert {name: each.condition for name, each in space.parameters.items()} == {
        "rate": None,
        "model": None,
        "alpha": ("model", {0, 1}),
        "layers": ("model", {2}),
        "units 0": ("model", {2}),
        "units 1": ("layers", {2, 3}),
        "units 2": ("layers", {3}),
    }


def test_it_finds_the_best_branch_of_a_conditional_space():
    assert median(studied(models, 50, PsoSampler(seed=s)).best_value for s in range(3)) < 0.01


def test_a_parameter_may_depend_on_a_real_one():
    def objective(trial):
        x = trial.suggest_float("x", -5, 5)
        return (x - 2) ** 2 + ((trial.suggest_float("y", -5, 5) - 1) ** 2 if x > 0 else 5)

    assert studied(objective, 50).best_value < 1e-3


def test_a_range_may_depend_on_another_parameter():
    def objective(trial):
        low = trial.suggest_float("low", 0, 5)
        return (low - 2) ** 2 + (trial.suggest_float("high", low, low + 3) - 4) ** 2

    study = studied(objective, 50)
    assert all(0 <= t.params["high"] - t.params["low"] <= 3 + 1e-9 for t in study.trials)
    assert study.best_value < 1e-3


def test_it_follows_a_study_that_moves_a_range_and_gains_a_parameter():
    def objective(trial):
        return (
            (trial.suggest_float("x0", 6, 20) - 9) ** 2 + trial.suggest_float("z", -1, 3) ** 2 - 1
        )

    study = studied(partial(bowl, count=1), 15)
    study.optimize(objective, 35)
    assert study.best_value < -0.999


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
def test_it_takes_names_ranges_and_choices_that_no_variable_could_have():
    def objective(trial):
        trial.suggest_int("seed", 0, 2**63 - 1)
        trial.suggest_float("huge", -1e300, 1e300)
        trial.suggest_categorical("", [float("nan"), 1, 1.0, True, None])
        trial.suggest_categorical("layers", [[64], [64, 64], {"a": 1}])
        trial.suggest_float("fine", 1e6, 1e6 + 1, step=1e-9)
        return trial.suggest_float("n" * 300, 0, 1)

    assert studied(objective, 25).best_value < 0.01


@pytest.mark.parametrize("variant", ["auto", "ldiw", "cma_es"])
def test_any_number_of_running_trials_get_distinct_points(variant):
    study = studied(bowl, 8, PsoSampler(seed=0, variant=variant, n_trials=60))
    for count in (70, 5):
        running = [(trial := study.ask(), bowl(trial)) for _ in range(count)]
        for trial, value in running[::-1]:
            study.tell(trial, value)
    assert are_distinct(study)


def test_it_converges_with_several_jobs():
    assert studied(bowl, 80, n_jobs=4).best_value < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_a_restart_does_not_repeat_a_trial_that_has_only_its_first_parameter(seed):
    study = studied(bowl, 22, PsoSampler(seed=seed))
    running = [study.ask() for _ in range(7)]  # The search restarts after trial 25.
    for count in (1, 3):
        for trial in running:
            bowl(trial, count)
    assert are_distinct(study)


@pytest.mark.parametrize("variant", [name for name in VARIANTS if name not in ("auto", "gp")])
def test_every_variant_serves_a_study(variant):
    is_front = VARIANTS[variant].algorithm_for(1) is None
    sampler = PsoSampler(seed=0, variant=variant, n_trials=50)
    objective = (lambda trial: (bowl(trial), -trial.params["x0"])) if is_front else bowl
    study = studied(objective, 50, sampler, directions=["minimize"] * (1 + is_front))
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * 50


def test_a_small_space_is_tried_whole_and_the_study_goes_on():
    def objective(trial):
        return trial.suggest_int("n", 0, 3) + trial.suggest_categorical("c", [0, 5, 9])

    study = studied(objective, 40)
    assert len(set(points(study)[:14])) == 12
    assert len(study.get_trials(states=[TrialState.COMPLETE])) == 40


def test_enqueued_trials_keep_their_values_and_guide_the_search():
    def well(trial):
        return -np.exp(-sum((trial.suggest_float(name, 0, 1) - 0.9) ** 2 for name in "abc") / 2e-3)

    study = studied(well, 3)
    study.enqueue_trial({"a": 0.88, "b": 0.92, "c": 0.87})
    study.enqueue_trial({"a": 0.25})
    study.optimize(well, 45)
    assert study.trials[3].params == {"a": 0.88, "b": 0.92, "c": 0.87}
    assert study.trials[4].params["a"] == 0.25
    assert study.best_value < -0.95


def test_added_trials_may_have_other_choices():
    study = optuna.create_study(sampler=PsoSampler(seed=0))
    for choices in (["old"], ["a", "b"]):
        distributions = {"c": CategoricalDistribution(choices), "x0": FloatDistribution(-5, 5)}
        params = {"c": choices[0], "x0": 0}
        study.add_trial(optuna.create_trial(value=9, params=params, distributions=distributions))
    study.optimize(bowl, 48)
    assert study.best_value < 1e-2


def test_it_learns_to_avoid_where_trials_fail():
    def objective(trial):
        if trial.suggest_float("x0", -5, 5) < 0:
            raise ArithmeticError
        return bowl(trial)

    study = studied(objective, 50)
    assert len(study.get_trials(states=[TrialState.FAIL])) < 15
    assert study.best_value < 1e-3


def test_a_pickled_sampler_goes_on_as_the_original_does():
    study = studied(models, 12)
    running = study.ask()
    value = models(running)
    copy = pickle.loads(pickle.dumps(study))
    for each in (study, copy):
        each.optimize(models, 3)
        each.tell(running.number, value)
        each.optimize(models, 5)
    assert points(copy) == points(study)


def test_a_study_from_storage_goes_on_from_its_trials(tmp_path):
    options = {"storage": f"sqlite:///{tmp_path}/study.db", "study_name": "kept"}
    studied(bowl, 15, **options)
    study = studied(bowl, 15, load_if_exists=True, **options)
    assert are_distinct(study)
    assert study.best_value < 1e-2 < studied(bowl, 8).best_value


def steps(trial):
    return sum(abs(trial.suggest_int(name, 0, 20) - 7) ** 0.5 for name in "abc")


@pytest.mark.parametrize("objective", [bowl, steps])
def test_workers_that_share_a_storage_and_a_seed_do_not_repeat_each_other(objective):
    options = {"storage": optuna.storages.InMemoryStorage(), "study_name": "shared"}
    workers = [studied(objective, 0, load_if_exists=True, **options) for _ in range(4)]
    for _ in range(15):
        running = [(study, trial := study.ask(), objective(trial)) for study in workers]
        for study, trial, value in running:
            study.tell(trial, value)
    assert (
        len(set(points(study))) >= 56
    )  # Each worker may repeat the best point, to test for noise.
    assert study.best_value < 0.01


def test_it_converges_beside_the_trials_of_killed_workers():
    options = {"storage": optuna.storages.InMemoryStorage(), "study_name": "shared"}
    killed = studied(bowl, 5, **options)
    for _ in range(30):
        bowl(killed.ask())
    assert studied(bowl, 40, load_if_exists=True, **options).best_value < 1e-3


def test_a_parameter_that_another_sampler_fixes_is_left_out_until_it_is_freed():
    def objective(trial):
        return trial.suggest_float("rate", 1e-5, 1, log=True) + steps(trial)

    sampler = PsoSampler(seed=0)
    study = studied(objective, 50, optuna.samplers.PartialFixedSampler({"rate": 0.5}, sampler))
    assert len(set(points(study))) >= 48
    assert study.best_value == 0.5
    study.sampler = sampler
    study.optimize(objective, 30)
    assert study.best_value < 0.01


def test_it_spreads_its_trials_over_a_front():
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", -1, 1)
        return x + y**2, np.sqrt(x) - y**2

    front = studied(objective, 40, directions=["minimize", "maximize"]).best_trials
    near = [trial.params["x"] for trial in front if abs(trial.params["y"]) < 0.1]
    assert len(near) >= 15
    assert np.ptp(near) > 0.7


def limited(trial):
    value = bowl(trial, 2)
    trial.set_constraint("sum", trial.params["x0"] + trial.params["x1"] - 0.5)
    return value


@pytest.mark.parametrize("pruner", [None, optuna.pruners.HyperbandPruner(1, 9)])
@pytest.mark.parametrize("by_function", [False, True])
def test_it_finds_the_best_point_that_meets_the_constraints(by_function, pruner, tmp_path):
    def excess(trial):
        return [trial.params["x0"] + trial.params["x1"] - 0.5]

    sampler = PsoSampler(seed=0, constraints_func=excess if by_function else None)
    storage = f"sqlite:///{tmp_path}/study.db" if by_function and not pruner else None
    objective = partial(bowl, count=2) if by_function else limited
    study = studied(objective, 30, sampler, pruner=pruner, storage=storage)
    assert study.best_value == pytest.approx(2, abs=0.01)
    assert max(study.best_trial.constraints.values()) <= 0


def training(trial):
    final = bowl(trial)
    for step in range(9):
        trial.report(final - 20 * (8 - step), step)  # An early value flatters its trial.
        if trial.should_prune():
            raise optuna.TrialPruned
    return final


@pytest.mark.parametrize(
    "pruner", [optuna.pruners.MedianPruner(), optuna.pruners.HyperbandPruner(1, 9)]
)
def test_it_converges_under_a_pruner(pruner):
    study = studied(training, 50, pruner=pruner, study_name="The name decides the brackets.")
    assert len(study.get_trials(states=[TrialState.PRUNED])) >= 5
    assert study.best_value < 0.05


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_a_pruned_trial_ranks_by_its_lag_and_always_behind_the_best(direction):
    sign, outputs = (
        1 - 2 * (direction == "maximize"),
        Outputs((optuna.study.StudyDirection[direction.upper()],), ()),
    )
    complete = [optuna.create_trial(value=sign * 5, intermediate_values={0: sign * 1})]

    def told(early):
        pruned = optuna.create_trial(state=TrialState.PRUNED, intermediate_values=early)
        return outputs.told(pruned, complete)["value"]

    ahead, behind = (sign * told({0: sign * early}) for early in (-100, 3))
    assert 5 < ahead < behind == pytest.approx(7)
    assert told({}) is told({0: np.nan}) is told({1: 2}) is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"variant": "ldiv"}, "variant: .*ldiw"),
        ({"n_trials": 0}, "n_trials: "),
        ({"seed": -1}, "seed: "),
    ],
)
def test_a_wrong_setting_is_refused_at_once(settings, message):
    with pytest.raises(pso.InvalidRequestError, match=message):
        PsoSampler(**settings)


class RandomStudy:
    """A study with random features, in which trials begin and end in any way and any order."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.directions = rng.choice(["minimize", "maximize"], rng.integers(1, 3)).tolist()
        variant = rng.choice(["auto", "gp", "random"])
        sampler = PsoSampler(seed=seed, n_trials=rng.choice([None, 7, 30]), variant=variant)
        self.study = optuna.create_study(sampler=sampler, directions=self.directions)
        self.other = optuna.samplers.PartialFixedSampler({"layers": 2}, PsoSampler(seed=seed))
        self.has_constraints, self.running, self.top = rng.random() < 0.5, [], 5

    def begin(self):
        trial = self.study.ask()
        value = models(trial) if self.rng.random() < 0.9 else 0
        trial.suggest_int("moving", 1, self.top, log=True)
        self.running.append((trial, value))

    def end(self):
        rng, count = self.rng, len(self.directions)
        trial, value = self.running.pop(rng.integers(len(self.running)))
        if self.has_constraints and rng.random() < 0.9:
            trial.set_constraint(rng.choice(["a", "b"]), rng.choice([value - 4, np.inf]))
        if count == 1 and rng.random() < 0.7:
            trial.report(value, rng.integers(2))
        state = TrialState(rng.choice([1, 1, 1, 2, 3]))
        values = [rng.choice([value] * 9 + [np.inf]), -value][:count]
        self.study.tell(trial.number, values if state == TrialState.COMPLETE else None, state)

    def change_range(self):
        self.top = int(self.rng.integers(1, 99))

    def enqueue(self):
        self.study.enqueue_trial({"model": "net"})

    def change_worker(self):
        self.study.sampler, self.other = self.other, self.study.sampler

    def copy_sampler(self):
        self.study.sampler = pickle.loads(pickle.dumps(self.study.sampler))

    def act(self):
        usual = [self.begin, self.end if self.running else self.begin]
        self.rng.choice(
            [*usual * 12, self.change_range, self.enqueue, self.copy_sampler, self.change_worker]
        )()


@pytest.mark.parametrize("seed", range(25))
def test_it_answers_within_the_ranges_with_any_features_and_in_any_order(seed):
    played = RandomStudy(seed)
    for _ in range(60):
        played.act()
    for trial in played.study.trials:
        for name, each in trial.distributions.items():
            assert each._contains(each.to_internal_repr(trial.params[name]))
