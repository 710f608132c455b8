"""Tests of the command that fills the papers' tables, with each run cut to a few evaluations."""

import numpy as np
import pytest
from scipy import stats

import pso
from benchmarks.papers.__main__ import PARTS
from benchmarks.papers.experiment import agree
from benchmarks.runs import figures
from pso.study.rank_tests import RankTests
from scripts.markdown import DOCS, filled


class TruncatingRunner:
    def measure(self, series, figure="best_value"):
        (plan,) = series._replace(stop=series.stop | {"max_evaluations": 2}, runs=1).plans()
        return figures(plan)[figure] + np.arange(series.runs)

    def minimize(self, benchmark, keywords, runs):
        result = pso.minimize(benchmark, **keywords | {"max_evaluations": 2})
        return result.best_value + np.arange(runs)


@pytest.mark.parametrize("part", PARTS)
def test_every_experiment_runs_and_fills_as_many_rows_as_the_page_shows(part):
    page = (DOCS / "explanation/papers.md").read_text("utf-8")
    rewritten = filled(page, PARTS[part].tables(TruncatingRunner(), full=False))
    assert rewritten != page
    assert rewritten.count("\n") == page.count("\n")


@pytest.mark.parametrize(
    ("printed", "ours", "agrees"),
    [
        (10, 19, True),
        (10, 4, False),
        (1e-99, 1e-7, True),
        (1e-99, 1e-5, False),
        (-6000, -6500, True),
        (-6000, -9000, False),
    ],
)
def test_figures_agree_within_a_factor_of_two_or_on_schwefel_a_tenth(printed, ours, agrees):
    assert agree(printed, ours) == agrees


def test_the_least_significant_difference_is_that_of_jins_equation_16():
    values = np.random.default_rng(0).integers(0, 9, (3, 10)) + np.arange(3)[:, np.newaxis]
    s2, t = stats.rankdata(values).var(ddof=1), stats.kruskal(*values).statistic
    expected = stats.t.ppf(0.975, 27) * np.sqrt(s2 * (29 - t) / 27 * (1 / 10 + 1 / 10))
    assert RankTests(values).least_difference(0, 1) == pytest.approx(expected)
