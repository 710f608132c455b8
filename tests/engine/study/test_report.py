"""A study's statistics, checked against scipy and scikit-posthocs on the same rows."""

from itertools import combinations

import numpy as np
import pytest
import scikit_posthocs
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from pso.request.limits import Limits
from pso.study import curve
from pso.study.rank_tests import exact_bound, least_exact_p
from pso.study.report import compare, run_warnings
from pso.study.resolve import resolve_study
from pso.study.schemas import StudyRequestSchema


def compared(*groups, benchmark="sphere"):
    """Compare groups of runs. A run is a value, a pair (value, violation), or None if it failed."""
    variants = [{"variant": "ldiw", "name": name} for name in "abcdef"[: len(groups)]]
    request = {"problems": [{"benchmark": benchmark}], "variants": variants, "runs": len(groups[0])}
    design = resolve_study(request, StudyRequestSchema(), Limits()).design
    result = compare(design, [row(run) for group in groups for run in group])
    return result["summary"], result["tests"][0], result["ranking"]


def row(run):
    value, violation = run if isinstance(run, tuple) else (run, 0)
    status = "failed" if run is None else "succeeded"
    return {"status": status, "best_value": value, "violation": violation}


@pytest.mark.parametrize("seed", range(12))
def test_the_tests_agree_with_scipy_and_scikit_posthocs_despite_ties_and_failures(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(rng.random((2 + seed % 5, 1)) * 2, 1, (2 + seed % 5, 12)).round(seed % 3)
    groups = [[None if rng.random() < 0.15 else x for x in each] for each in values.tolist()]
    kept = [[x for x in group if x is not None] for group in groups]
    _, tests, _ = compared(*groups)
    kruskal_p = max(stats.kruskal(*kept).pvalue, exact_bound(kept))
    assert tests["kruskal_p"] == pytest.approx(kruskal_p, rel=1e-9)
    pairs = list(combinations(kept, 2))
    conover = scikit_posthocs.posthoc_conover(kept).to_numpy()[np.triu_indices(len(kept), 1)]
    floored = np.maximum(conover, [exact_bound(pair) for pair in pairs])
    p_values = [pair["p"] for pair in tests["pairs"]]
    assert p_values == pytest.approx(multipletests(floored, method="holm")[1], rel=1e-9)
    differ = [max(p, tests["kruskal_p"]) < 0.05 for p in p_values]
    assert [bool(pair["better"]) for pair in tests["pairs"]] == differ


@given(
    st.integers(2, 5).flatmap(lambda n: st.lists(st.integers(0, 5), min_size=2 * n, max_size=2 * n))
)
def test_the_least_p_is_that_of_an_exact_test_on_the_clearest_split(values):
    low, high = np.split(stats.rankdata(sorted(values)), 2)
    exact = stats.permutation_test((low, high), lambda a, b: a.sum() - b.sum(), n_resamples=np.inf)
    assert least_exact_p(np.split(np.array(values), 2)) == pytest.approx(exact.pvalue)


@given(*[st.lists(st.integers(0, 9), min_size=2, max_size=6)] * 2)
def test_few_runs_get_the_p_of_an_exact_test(first, second):
    ranks = np.split(stats.rankdata(first + second), [len(first)])
    exact = stats.permutation_test(ranks, lambda a, _: a.sum(), n_resamples=np.inf)
    assert exact_bound([np.array(first), np.array(second)]) == pytest.approx(exact.pvalue)


@pytest.mark.parametrize(
    ("groups", "kruskal_p", "verdicts"),
    [
        ([[0, 0, 0], [0, 0, 0]], 1, [(1, None)]),
        ([[1, 1, 1], [0, 0, 0], [0, 0, 0]], 0.0357, [(0.3, None), (0.3, None), (1, None)]),
        ([[1, 1], [0, 0]], 1 / 3, [(1 / 3, None)]),
        ([[4, 5, 6], [1, 2, 3]], 0.1, [(0.1, None)]),
        ([[1] * 4, [0] * 4], 1 / 35, [(1 / 35, "b")]),
        ([[1], [2]], 1, [(None, None)]),
        ([[1, 2]], None, []),
        ([[1, 2], [None, None]], None, [(None, None)]),
    ],
    ids=[
        "all equal",
        "each constant",
        "two runs",
        "three runs",
        "four runs",
        "one run",
        "one variant",
        "one variant left",
    ],
)
def test_the_tests_cope_with_little_or_no_spread(groups, kruskal_p, verdicts):
    _, tests, _ = compared(*groups)
    assert tests["kruskal_p"] == pytest.approx(kruskal_p, abs=5e-4)
    for pair, verdict in zip(tests["pairs"], verdicts, strict=True):
        assert (pair["p"], pair["better"]) == pytest.approx(verdict)


def test_an_infeasible_run_ranks_after_the_feasible_and_a_variant_with_no_run_last():
    infeasible = [(0.1, 0.5), (0.2, 0.4), (0.3, 0.3), 9]
    summary, tests, ranking = compared([None] * 4, infeasible, [5, 6, 7, 8], benchmark="spring")
    assert [each["variant"] for each in ranking] == ["c", "b", "a"]
    assert tests["pairs"][2]["better"] == "c"
    assert (summary[1]["best"], summary[1]["infeasible"], summary[1]["std"]) == (9, 3, None)


@pytest.mark.parametrize("scale", [1e-300, 1, 5e307])
def test_the_summary_holds_at_any_scale(scale):
    (summary,), _, _ = compared([scale, 2 * scale, 3 * scale])
    scaled = [summary[name] / scale for name in ("best", "q1", "median", "worst", "mean", "std")]
    assert scaled == pytest.approx([1, 1.5, 2, 3, 2, 1])


@pytest.mark.parametrize(("slowest", "warnings"), [(60, 0), (40, 1)])
def test_very_unequal_evaluations_in_the_same_time_give_a_warning(slowest, warnings):
    request = {"problems": [{"benchmark": "sphere"}], "variants": ["ldiw"], "runs": 2}
    design = resolve_study(request, StudyRequestSchema(), Limits()).design
    timed = {"status": "succeeded", "stop_reason": "max_seconds", "warnings": []}
    rows = [design.run_fields(0) | timed | {"evaluations": spent} for spent in (100, slowest)]
    assert len(list(run_warnings(design, rows))) == warnings


def test_in_a_band_a_run_ranks_last_until_it_has_a_value_and_keeps_it_after_its_end():
    rows = [[(10, 3, 0)], [(10, 9, 0), (100, 1, 0)], [(10, np.nan, 0), (100, 2, 0)]]
    band = curve.band([np.array(each, curve.LAYOUT) for each in rows], "value")
    assert np.array(band)[:, 0] == pytest.approx([10, 6, 9, np.nan], nan_ok=True)
    assert np.array(band)[:, -1] == pytest.approx([100, 1.5, 2, 2.5])
