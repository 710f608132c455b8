"""`PsoSearchCV`, beside the `RandomizedSearchCV` whose place it takes."""

import pickle
import warnings
from collections import Counter

import numpy as np
import pytest
from joblib import parallel_config
from scipy import stats
from sklearn.base import BaseEstimator, clone
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GroupKFold, KFold, RandomizedSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import parametrize_with_checks

from pso.integrations.sklearn import PsoSearchCV

X, Y = load_iris(return_X_y=True)
CHECKED = {"cv": 2, "n_iter": 2, "error_score": "raise", "random_state": 0}


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [
        PsoSearchCV(Ridge(), {"alpha": [0.1, 0.3, 1.0]}, **CHECKED),
        PsoSearchCV(LogisticRegression(), {"C": [0.1, 1.0]}, **CHECKED),
    ]
)
def test_it_passes_the_checks_that_randomized_search_passes(estimator, check):
    try:
        check(estimator)
    except Exception as error:
        with pytest.raises(type(error)):
            check(RandomizedSearchCV(**estimator.get_params(deep=False)))


class Bowl(BaseEstimator):
    """Its score is highest at a = 100, b = 7 and the kind "good". It fails above `limit`."""

    def __init__(self, a=1.0, b=0, kind="good", limit=np.inf):
        self.a, self.b, self.kind, self.limit = a, b, kind, limit

    def fit(self, x, y=None):
        if not 0 < self.a <= self.limit:
            raise ValueError("a is out of range")
        return self

    def score(self, x, y=None):
        return -((np.log10(self.a) - 2) ** 2) - (self.b - 7) ** 2 / 50 - (self.kind != "good")


SPACE = {
    "a": stats.loguniform(1e-3, 1e4),
    "b": stats.randint(0, 30),
    "kind": [None, "good", (1, 2)],
}


def searched(space=SPACE, estimator=None, search=PsoSearchCV, **options):
    options = {"n_iter": 12, "cv": 2, "random_state": 0} | options
    return search(estimator or Bowl(), space, **options).fit(X, Y)


def test_it_has_the_arguments_attributes_and_columns_of_randomized_search():
    ours, theirs = (
        searched(search=each, return_train_score=True) for each in (PsoSearchCV, RandomizedSearchCV)
    )
    assert ours.get_params().keys() == theirs.get_params().keys()
    assert vars(ours).keys() == vars(theirs).keys()
    assert list(ours.cv_results_) == list(theirs.cv_results_)
    for name, column in ours.cv_results_.items():
        assert len(column) == 12
        assert getattr(column, "dtype", list) == getattr(theirs.cv_results_[name], "dtype", list)
    assert pickle.loads(pickle.dumps(ours)).best_estimator_.score(X) == ours.best_score_


def test_it_finds_the_best_candidate():
    best = searched(n_iter=40).best_params_
    assert best == {"a": pytest.approx(100, rel=0.2), "b": 7, "kind": "good"}


def test_a_random_state_repeats_a_search_with_any_n_jobs_up_to_the_splits():
    first, second, other = (
        searched(**options).cv_results_["params"]
        for options in ({}, {"n_jobs": 2}, {"random_state": 1})
    )
    assert first == second != other


def test_more_jobs_than_splits_give_larger_batches(capsys):
    with parallel_config(backend="threading"):
        assert len(searched(n_jobs=6, n_iter=20, verbose=1).cv_results_["params"]) == 20
    assert "each of 3 candidates" in capsys.readouterr().out


class Odd:
    def rvs(self, random_state):
        return 2 * random_state.randint(20) + 1


@pytest.mark.parametrize(
    "given",
    [
        Odd(),
        range(1, 41, 2),
        np.arange(39, 0, -2),
        stats.rv_discrete(values=(range(1, 41, 2), [0.05] * 20)),
    ],
)
def test_a_candidate_has_only_values_that_could_be_drawn(given):
    search = searched({"b": given})
    values = [each["b"] for each in search.cv_results_["params"]]
    assert all(isinstance(value, int | np.integer) and value % 2 for value in values)
    assert len(set(values)) == 12
    assert search.best_params_ == {"b": 7}


@pytest.mark.parametrize("given", [stats.uniform(0, 4), stats.expon(scale=10), stats.lognorm(2)])
def test_the_ends_of_a_continuous_distribution_are_never_tried(given):
    for sign in (1, -1):
        search = searched(
            {"a": given}, scoring=lambda m, x, y, s=sign: s * m.a, error_score="raise"
        )
        assert 0 < search.best_params_["a"] < np.inf
        assert sign * (search.best_params_["a"] - given.median()) > 0


@pytest.mark.parametrize(
    ("space", "size"),
    [
        ({"b": [1, 1.0, 7], "kind": ["bad", "good"]}, 6),
        ({}, 1),
        ({"b": [1, 1, 2]}, 2),
        ({"b": stats.randint(1, 4)}, 3),
        ({"a": stats.uniform(1, 0)}, 1),
        ([{}, {"b": [7]}], 2),
    ],
)
def test_a_grid_smaller_than_n_iter_is_tried_once(space, size):
    with pytest.warns(UserWarning, match=f"parameters {size} is smaller than n_iter=12"):
        tried = searched(space).cv_results_["params"]
    assert len({*map(repr, tried)}) == len(tried) == size


def test_it_searches_a_list_of_spaces_with_estimators_as_choices():
    pipeline = Pipeline([("prepare", "passthrough"), ("model", SVC())])
    svc, prepare = SVC(), [StandardScaler(), PCA(2), "passthrough"]
    spaces = [
        {"prepare": prepare, "model": [svc], "model__C": stats.loguniform(1e-3, 1e3)},
        {"model": [KNeighborsClassifier()], "model__n_neighbors": stats.randint(1, 60)},
    ]
    search = searched(spaces, pipeline, n_iter=15, cv=3)
    assert {frozenset(each) for each in search.cv_results_["params"]} == {*map(frozenset, spaces)}
    assert search.best_score_ == cross_val_score(clone(search.best_estimator_), X, Y, cv=3).mean()
    assert search.best_score_ > 0.97
    assert search.predict(X).shape == Y.shape
    assert svc.get_params() == SVC().get_params()


METRICS = {"low": lambda model, x, y: -model.b, "high": lambda model, x, y: model.b}


def both_metrics(model, x, y):
    return {name: metric(model, x, y) for name, metric in METRICS.items()}


@pytest.mark.parametrize("scoring", [METRICS, both_metrics])
@pytest.mark.parametrize(("refit", "best"), [("high", 999), ("low", 0), (False, 0)])
def test_of_several_metrics_it_maximizes_that_of_refit_or_the_first(scoring, refit, best):
    search = searched({"b": stats.randint(0, 1000)}, scoring=scoring, refit=refit)
    assert best in search.cv_results_["mean_test_high"]
    assert abs(np.median(search.cv_results_["mean_test_high"][5:]) - best) < 300


def test_all_candidates_get_the_same_splits_from_a_splitter_that_shuffles():
    search = searched(cv=KFold(3, shuffle=True), scoring=lambda model, x, y: x.sum())
    assert len(set(search.cv_results_["split0_test_score"])) == 1


class CountingCallback:
    def __init__(self):
        self.begun, self.ended = Counter(), Counter()

    def setup(self, estimator, context):
        pass

    teardown = setup

    def on_fit_task_begin(self, estimator, context):
        self.begun[context.task_name] += 1

    def on_fit_task_end(self, estimator, context):
        self.ended[context.task_name] += 1


def test_a_callback_sees_every_fit_begin_and_end():
    search = PsoSearchCV(Bowl(), SPACE, n_iter=12, cv=2, random_state=0)
    search.set_callbacks(callback := CountingCallback()).fit(X, Y)
    assert callback.begun == callback.ended
    assert callback.ended["candidate-split-evaluation"] == 24


def test_groups_and_fit_parameters_are_passed_on():
    search = PsoSearchCV(Ridge(), {"alpha": stats.loguniform(0.1, 9)}, n_iter=7, cv=GroupKFold(3))
    weights = np.arange(150) + 1.0
    search.set_params(random_state=0).fit(X, Y, groups=np.arange(150) % 7, sample_weight=weights)
    assert np.array_equal(
        search.best_estimator_.coef_, Ridge(**search.best_params_).fit(X, Y, weights).coef_
    )


@pytest.mark.parametrize(
    "scoring", [None, {"score": Bowl.score}, lambda *x: {"score": Bowl.score(*x)}]
)
@pytest.mark.parametrize("error_score", [np.nan, -99])
def test_failing_fits_are_reported_and_the_search_goes_on(scoring, error_score):
    options = {"scoring": scoring, "refit": "score", "error_score": error_score}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        search = searched(
            {"a": SPACE["a"]}, Bowl(limit=10), n_iter=20, return_train_score=True, **options
        )
    results = search.cv_results_
    has_failed = results["param_a"].data > 10
    assert has_failed[5:].any()  # These came in batches of their own.
    for column in ("mean_test_score", "split1_train_score"):
        expected = [error_score if a > 10 else Bowl(a).score(X) for a in results["param_a"]]
        np.testing.assert_array_equal(results[column], expected)
    assert 3 < search.best_params_["a"] <= 10
    assert results["rank_test_score"][search.best_index_] == 1
    reports = [str(each.message) for each in caught if each.category is FitFailedWarning]
    assert f"{2 * has_failed.sum()} fits failed out of a total of 40" in reports[-1]
    assert "a is out of range" in reports[-1]
    assert len(reports) == 1


def test_a_split_that_always_fails_gives_one_warning():
    cv = [(np.arange(50), np.arange(50, 150)), (np.arange(0, 150, 2), np.arange(1, 150, 2))]
    with pytest.warns(FitFailedWarning, match="12 fits failed out of a total of 24") as caught:
        searched({"C": stats.loguniform(0.1, 9)}, SVC(), cv=cv, error_score=0)
    assert len(caught) == 1


def test_if_every_fit_fails_the_error_says_why():
    with pytest.raises(ValueError, match=r"(?s)All the 24 fits failed.*a is out of range"):
        searched(estimator=Bowl(limit=0))
    with pytest.raises(ValueError, match=r"^a is out of range"):
        searched(estimator=Bowl(limit=0), error_score="raise")


@pytest.mark.parametrize(
    ("space", "error", "message"),
    [
        ({"a": 3}, TypeError, "'a' is not iterable or a distribution"),
        ({"a": SPACE["a"], "b": []}, ValueError, "'b' has no values"),
        ({"a": SPACE["a"], "kind": "good"}, TypeError, "'kind' needs a list"),
        ({"c": [1, 2] * 6}, ValueError, "Invalid parameter 'c'"),
        ({"a": stats.loguniform(1, 1)}, ValueError, "Domain error"),
        ([], ValueError, "no space"),
        ({"kind": ["good"] * 10_001}, ValueError, "'kind' may have at most 10000 values"),
    ],
)
def test_a_wrong_space_gets_an_error_that_names_the_cause(space, error, message):
    with pytest.raises(error, match=message):
        searched(space)
