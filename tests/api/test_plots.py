"""Plots, read back from their SVG text and their pixels."""

import gc
import io
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from service.plots.scale import Scale
from tests.support.jobs import ENDLESS, FRONT, TINY
from tests.support.studies import STUDY, solve, submit

AWKWARD = ["<script>", "$x^$", "=1+1", "_a & b", "粒子"]


def texts(api, job, query=""):
    response = api.get(f"{job['links']['plot']}?{query}")
    assert (response.status_code, response.mimetype) == (200, "image/svg+xml")
    return [node.text for node in ElementTree.fromstring(response.data).findall(".//{*}text")]


def pixels(api, job, query=""):
    return imread(io.BytesIO(api.get(f"{job['links']['self']}/plot.png?{query}").data))


def test_convergence_is_on_a_log_scale_where_the_values_allow_it(api):
    converged = api.solve(TINY | {"seed": 0, "stop": {"max_evaluations": 4000}})
    assert "best value (log scale)" in texts(api, converged)
    negative = api.solve(TINY | {"problem": {"benchmark": "schwefel_2_26"}})
    assert "best value" in texts(api, negative)
    assert any(text.startswith("diversity") for text in texts(api, negative, "kind=diversity"))


def test_a_job_is_plotted_before_and_while_it_runs(api, monkeypatch):
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0)
    job = api.submit(ENDLESS)
    assert "No batch has been evaluated." in texts(api, job)
    api.work()
    assert "evaluations" in texts(api, job)


def test_a_front_is_plotted_in_any_number_of_objectives(api):
    two, three = api.solve(FRONT), api.solve(FRONT | {"problem": {"benchmark": "dtlz2"}})
    assert {"objective 1 (minimize)", "true front"} <= set(texts(api, two))
    assert "objective" in texts(api, three)
    assert any(text.startswith("hypervolume") for text in texts(api, two, "kind=convergence"))


def test_a_png_has_the_width_and_the_theme_that_were_asked_for(api):
    job = api.solve()
    light, dark = pixels(api, job), pixels(api, job, "theme=dark&width=300")
    assert (light.shape[1], dark.shape[1]) == (1600, 600)
    assert light[0, 0, :3].min() > 0.9 > 0.2 > dark[0, 0, :3].max()
    assert (light[..., 2] - light[..., 0] > 0.5).sum() > 500  # the blue curve


@pytest.mark.parametrize("kind", ["convergence", "diversity", "box"])
def test_names_stay_plain_text_in_a_studys_plots(api, kind):
    variants = [{"variant": "ldiw", "name": name} for name in [*AWKWARD, "a\x00b"]]
    study = solve(api, STUDY | {"variants": variants, "runs": 2})
    assert {*AWKWARD, "a b"} <= set(texts(api, study, f"kind={kind}"))
    assert pixels(api, study, f"kind={kind}").std() > 0


def test_a_study_is_plotted_one_problem_at_a_time(api):
    study = submit(
        api,
        STUDY | {"problems": [*STUDY["problems"], {"benchmark": "fon"}], "variants": ["random"]},
    )
    assert "No run of this problem has succeeded." in texts(api, study)
    api.finish(study)
    assert {"fon, 3 variables", "hypervolume"} <= set(texts(api, study, "problem=1&kind=box"))
    assert "from 0 to 1; got 2" in api.get(f"{study['links']['plot']}?problem=2").json["detail"]


@pytest.mark.parametrize(
    "values",
    [[0], [5e-324, 0], [-1.7e308, 1.7e308], [5e-324, 1.7e308], [1e9, 1e9 + 1e-6], [None, 1]],
)
def test_values_of_any_size_are_plotted(api, evaluator, values):
    evaluator.objective = lambda _: values[len(evaluator.calls) % len(values)]
    problem = evaluator.problem(batch_size=4)
    variant = {"variant": "ldiw", "parameters": {"swarm_size": 4}}
    job = api.solve({"problem": problem, **variant, "stop": {"max_evaluations": 12}})
    study = solve(
        api,
        {"problems": [problem], "variants": [variant], "runs": 4, "stop": {"max_evaluations": 4}},
    )
    for shown in (texts(api, job), texts(api, study), texts(api, study, "kind=box")):
        assert any(text.startswith("best value") for text in shown)
        assert not {"nan", "inf", "-inf"} & set(shown)


def test_zero_is_drawn_below_all_else_on_a_log_scale():
    scale = Scale([np.array([100, 1e-10, 0])])
    hundred, small, zero = scale.transform([100, 1e-10, 0])
    assert zero < small < hundred
    assert scale.format_ticks([zero, small, hundred]) == ["0", "1e-10", "100"]


def test_ticks_get_as_many_digits_as_tell_them_apart():
    ticks = [-2994.47106, -2994.47104, -2994.47102]
    labels = Scale([np.array(ticks)]).format_ticks(ticks)
    assert labels == ["-2,994.47106", "-2,994.47104", "-2,994.47102"]


@pytest.mark.parametrize("count", [3, 6])
@pytest.mark.parametrize("values", [[0.035, 0.7], [0.11, 9], [3, 4e5], [1e-300, 1e300]])
def test_a_log_scale_has_round_ticks_within_its_values(values, count):
    scale, axis = Scale([np.array(values)]), Figure().add_subplot().xaxis
    scale.apply_to(axis, "value", count)
    low, high = scale.transform(values)
    labels = scale.format_ticks([x for x in axis.get_majorticklocs() if low <= x <= high])
    assert len(labels) >= 2
    assert {label.partition("e")[0].strip("0.,") for label in labels} <= set("1235")


def test_a_plot_leaves_no_figure_in_memory(api):
    job = api.solve()
    gc.disable()  # the server seldom collects
    try:
        assert api.get(f"{job['links']['self']}/plot.png").status_code == 200
        assert not any(type(each) is Figure for each in gc.get_objects())
    finally:
        gc.enable()
