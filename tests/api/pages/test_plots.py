"""Plots, read back from their SVG text and their pixels."""

import gc
import io
import json
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from tests.support.jobs import ENDLESS, EXTERNAL, FRONT, TINY
from tests.support.pages import MIXED, mixed
from tests.support.pages import plot_texts as texts
from tests.support.studies import STUDY, solve, submit

AWKWARD = ["<script>", "$x^$", "=1+1", "_a & b", "粒子"]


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
    assert "No iteration has been completed." in texts(api, job)
    api.work()
    assert "evaluations" in texts(api, job)


def test_the_convergence_follows_a_new_best_value_within_an_iteration(api):
    job = api.submit(EXTERNAL)
    api.work()
    api.tell(job, api.ask(job)["ids"], [-63.5])
    api.work()
    assert "-63.5" in texts(api, job)


def test_a_front_is_plotted_in_any_number_of_objectives(api):
    two, three = api.solve(FRONT), api.solve(FRONT | {"problem": {"benchmark": "dtlz2"}})
    assert {"objective 1 (minimize)", "true front"} <= set(texts(api, two))
    assert {"objective 2", "(minimize)"} <= set(texts(api, three))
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


@pytest.mark.parametrize("query", ["kind=slice", "kind=parallel", "kind=parallel&width=300"])
def test_each_kind_of_variable_and_of_row_is_drawn_as_what_it_is(api, query):
    shown = set(texts(api, api.serve(api.submit(MIXED), mixed), query))
    assert {"cg", "lu", "inactive", "false", "true", "20"} <= shown
    assert {"history", "not allowed", "infeasible", "invalid", "feasible", "best"} <= shown
    assert {"rate (log scale)", "(log scale)"} & shown


@pytest.mark.parametrize("kind", ["evaluations", "slice", "parallel", "importance"])
def test_the_plots_of_evaluations_keep_names_as_text_and_cope_with_any_log(api, kind):
    variables = [{"name": name, "choices": AWKWARD[:2]} for name in AWKWARD[:2]]
    request = EXTERNAL | {"problem": {"external": {}, "variables": variables}}
    job = api.serve(api.submit(request), lambda point: len(point["$x^$"]) * 1e307)
    assert kind == "evaluations" or {*AWKWARD[:2]} <= set(texts(api, job, f"kind={kind}"))
    assert pixels(api, job, f"kind={kind}").std() > 0
    assert "not logged" in texts(api, api.submit(), f"kind={kind}")[0]
    for other in (api.submit(EXTERNAL), api.serve(api.submit(EXTERNAL), lambda _: None)):
        assert texts(api, other, f"kind={kind}")


def test_a_plot_of_many_evaluations_and_variables_says_what_it_leaves_out(api):
    problem = {"external": {}, "bounds": [[0, 1]] * 26, "objectives": ["minimize", "maximize"]}
    request = {
        "variant": "random",
        "parameters": {"swarm_size": 310},
        "stop": {"max_evaluations": 310},
    }
    job = api.serve(api.submit(request | {"problem": problem}), lambda x: [x[0], x[25]], 310)
    shown = texts(api, job, "kind=parallel&objective=1")
    assert {
        "300 of 310 evaluations, 24 of 26 variables",
        "x25",
        "objective 1 (maximize, log scale)",
    } <= set(shown)


def marks_on_the_front(api, job):
    svg = ElementTree.fromstring(api.get(f"{job['links']['plot']}?kind=evaluations").data)
    styles = [mark.get("style") for mark in svg.findall(".//{*}use")]
    return sum("fill: #12925f" in style for style in styles) - 1  # One is in the legend.


def test_only_the_points_of_the_jobs_front_are_drawn_as_on_the_front(api, redis):
    problem = {"external": {}, "bounds": [[0, 1]], "objectives": ["minimize", "maximize"]}
    history = [{"point": [x], "value": [x, x]} for x in (0, 1)]
    request = {"variant": "hv_mopso", "parameters": {"swarm_size": 30, "archive_size": 8}}
    job = api.submit(
        request | {"problem": problem, "history": history, "stop": {"max_evaluations": 60}}
    )
    api.serve(job, lambda point: point * 2, 30)
    front = api.rows(job, "front")
    assert marks_on_the_front(api, job) == len(front) == 8
    as_in_format_1 = [{"point": row["point"], "values": row["values"]} for row in front]
    redis.hset(f"pso:job:{job['id']}", "front", json.dumps(as_in_format_1))
    assert marks_on_the_front(api, job) == 8


def test_evaluations_are_plotted_by_their_ids(api):
    job = api.serve(api.submit(EXTERNAL | {"stop": {"max_evaluations": 5}}), lambda _: 0.5)
    assert texts(api, job, "kind=evaluations")[:6] == ["0", "1", "2", "3", "4", "id"]


def test_a_plot_leaves_no_figure_in_memory(api):
    job = api.solve()
    gc.disable()  # the server seldom collects
    try:
        assert api.get(f"{job['links']['self']}/plot.png").status_code == 200
        assert not any(type(each) is Figure for each in gc.get_objects())
    finally:
        gc.enable()
