"""What `pso.minimize` shows of a run: its rows, `on_evaluation`, the bar, and `pso_result`."""

import json
import pickle
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from io import StringIO
from itertools import count
from threading import Barrier, Event

import numpy as np
import pytest

import pso

BOX = [(-5, 5)] * 3
FORMS = {
    "each": {},
    "swarm": {"variant": "ldiw"},
    "one slot": {"parallel": 1},
    "threads": {"parallel": 3},
    "executor": {"executor": ThreadPoolExecutor(2), "variant": "ldiw"},
}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


class Counted:
    """A sphere that keeps its values, and raises an exception at one call."""

    def __init__(self, failing_call=None, error=None):
        self.values, self._numbers, self._failure = [], count(1), (failing_call, error)

    def __call__(self, x):
        if next(self._numbers) == self._failure[0]:
            raise self._failure[1]
        self.values.append(value := float(x @ x))
        return value


def minimize(f=None, **options):
    return pso.minimize(
        f or Counted(), **{"bounds": BOX, "max_evaluations": 50, "seed": 1} | options
    )


def assert_is_best_of_all(result, values):
    assert sorted(row["value"] for row in result.rows) == sorted(values)
    assert (result.evaluations, result.best_value) == (len(values), min(values))
    (best,) = (row for row in result.rows if row["id"] == result.best_id)
    assert best["point"] == result.best_point.tolist()


@every_form
def test_rows_hold_every_evaluation_as_on_evaluation_got_it(form):
    f, seen = Counted(), []
    result = minimize(f, on_evaluation=seen.append, **form)
    assert_is_best_of_all(result, f.values)
    assert seen == result.rows == pickle.loads(pickle.dumps(result)).rows
    assert result.stop_reason == "max_evaluations"


def design(point):
    if point["n"] == 3:
        return None
    return {"mass": point["n"] + point.get("x", 2), "stress": [1, -point["n"]], "log": "ok"}


DESIGN = {
    "variables": [
        {"name": "n", "type": "integer", "min": 0, "max": 3},
        {"name": "x", "min": 0, "max": 1, "when": {"n": 1}},
    ],
    "objectives": [{"name": "mass", "goal": "maximize"}],
    "constraints": [{"name": "stress", "max": 1, "size": 2}],
    "max_evaluations": 20,
    "variant": "random",
    "seed": 1,
}


def test_rows_are_json_and_serve_as_the_history_of_another_run():
    first = pso.minimize(design, **DESIGN)
    by_n = {row["point"]["n"]: row | {"id": None} for row in first.rows}
    outputs = {"value": 4, "constraints": [1, -2], "info": {"log": "ok"}}
    assert by_n[2] == {"id": None, "point": {"n": 2}, **outputs}
    assert by_n[3] == {"id": None, "point": {"n": 3}, "value": None, "constraints": None}
    history = json.loads(json.dumps(first.rows, allow_nan=False))
    second = pso.minimize(design, history=history, **DESIGN | {"max_evaluations": 1})
    assert (second.best_value, second.info, len(second.rows)) == (4, {"log": "ok"}, 1)


def test_a_data_frame_has_a_column_for_each_output_and_variable():
    result = pso.minimize(design, **DESIGN)
    frame = result.to_dataframe()
    assert list(frame) == ["id", "mass", "stress[0]", "stress[1]", "n", "x", "info"]
    assert frame["mass"].max() == result.best_value
    assert (frame["x"].notna() == (frame["n"] == 1)).all()


def test_a_data_frame_needs_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        minimize(variant="ldiw").to_dataframe()


def test_the_rows_of_a_fit_have_its_series():
    fit = [{"name": "y", "observed": [1, 2, 4]}]
    result = minimize(lambda x: x, fit=fit, max_evaluations=12)
    assert all(row["series"] == {"y": row["point"]} for row in result.rows)
    assert list(result.to_dataframe(series=True))[-3:] == ["y[0]", "y[1]", "y[2]"]
    again = minimize(lambda x: x, fit=fit, max_evaluations=1, history=result.rows)
    assert again.best_value <= result.best_value


def test_rows_are_kept_up_to_two_million_numbers():
    options = {"bounds": [(0, 1)] * 199, "variant": "random", "vectorized": True}
    within, beyond = (
        minimize(lambda x: x[:, 0], max_evaluations=budget, **options)
        for budget in (10_000, 10_001)
    )
    assert len(within.rows) == 10_000
    assert beyond.rows is pso.minimize("sphere", dimensions=2, max_evaluations=9).rows is None
    with pytest.raises(pso.NotEnoughDataError, match="two million numbers"):
        beyond.to_dataframe()


def test_the_rows_of_an_optimizer_follow_corrections_and_an_earlier_result_keeps_its_own():
    optimizer = pso.Optimizer(BOX, variant="ldiw")
    for trial in optimizer.ask(3)[::-1]:
        optimizer.tell(trial.id, trial.id)
    earlier = optimizer.result()
    optimizer.correct(1, 9)
    optimizer.exclude(0)
    rows = pso.Optimizer.load(optimizer.save()).result().rows
    shown = [(row["id"], row["value"], row.get("excluded")) for row in rows]
    assert shown == [(2, 2, None), (1, 9, None), (0, 0, True)]
    assert [row["value"] for row in earlier.rows] == [2, 1, 0]


@pytest.mark.parametrize("f", ["rastrigin", lambda x: float(x @ x)])
def test_watching_a_run_does_not_change_it(f, capsys):
    options, seen = {"variant": "ldiw", "max_evaluations": 210}, []
    plain = minimize(f, **options)
    assert capsys.readouterr() == ("", "")
    for watch in ({"progress": True}, {"on_evaluation": seen.append, "progress": True}):
        assert minimize(f, **options, **watch).trace == plain.trace
        last = capsys.readouterr().err.split("\r")[-1]
        assert "210/210" in last
        assert f"best {plain.best_value:.6g}" in last
    assert [row["id"] for row in seen] == list(range(210))


@every_form
def test_on_evaluation_cancels_the_run_and_every_value_counts(form):
    f, seen = Counted(), []
    result = minimize(f, on_evaluation=lambda row: seen.append(row) or len(seen) == 7, **form)
    assert result.stop_reason == "cancelled"
    assert_is_best_of_all(result, f.values)
    assert seen == result.rows
    assert 7 <= result.evaluations <= (40 if "executor" in form else 6 + form.get("parallel", 1))
    assert result.trace[-1]["evaluations"] == result.evaluations


def test_only_true_cancels_and_not_the_count_that_writing_a_row_returns():
    assert minimize(on_evaluation=lambda row: StringIO().write(str(row))).evaluations == 50
    assert minimize(on_evaluation=lambda row: np.float64(row["id"]) == 3).evaluations == 4


def test_a_vectorized_run_is_cancelled_after_its_batch():
    options = {"vectorized": True, "variant": "ldiw", "on_evaluation": lambda row: row["id"] == 2}
    result = minimize(lambda x: x[:, 0], **options)
    assert (result.stop_reason, result.evaluations, len(result.rows)) == ("cancelled", 40, 40)


def test_a_call_that_outlasts_a_stop_rule_is_in_the_rows_but_not_in_the_result():
    barrier, has_ended = Barrier(2), Event()

    def f(x):
        return 0.0 if barrier.wait() else has_ended.wait() * 1.0

    result = minimize(f, parallel=2, target=0, on_evaluation=lambda row: has_ended.set())
    assert (result.evaluations, [row["value"] for row in result.rows]) == (1, [0, 1])


@every_form
@pytest.mark.parametrize(
    ("kind", "reason"),
    [(KeyboardInterrupt, "cancelled"), (StopIteration, "failed")],
)
def test_an_exception_has_the_result_so_far(form, kind, reason):
    f, seen = Counted(9, error := kind()), []
    with pytest.raises(kind) as raised:
        minimize(f, on_evaluation=seen.append, **form)
    assert raised.value is error
    assert seen == error.pso_result.rows
    assert_is_best_of_all(error.pso_result, f.values)
    assert error.pso_result.stop_reason == reason
    assert error.__notes__ == [
        f"The result of {len(f.values)} evaluations is in this exception's pso_result."
    ]


def test_an_exception_from_on_evaluation_keeps_that_evaluation():
    with pytest.raises(ZeroDivisionError) as raised:
        minimize(f := Counted(), on_evaluation=lambda row: 0 / (4 - row["id"]))
    assert len(f.values) == 5
    assert_is_best_of_all(raised.value.pso_result, f.values)


def test_an_exception_before_any_valid_point_has_no_result():
    with pytest.raises(OSError, match="pso_result is None") as raised:
        minimize(Counted(1, OSError()))
    assert raised.value.pso_result is None


def test_an_interrupt_while_the_result_is_put_together_has_that_result(monkeypatch):
    def interrupt(run):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr("pso.run.loop.Run.whole_trace", interrupt)
    with pytest.raises(KeyboardInterrupt) as raised:
        minimize(f := Counted(), variant="ldiw")
    assert_is_best_of_all(raised.value.pso_result, f.values)


def test_a_real_interrupt_has_the_result_so_far():
    def interrupt(row):
        if row["id"] == 12:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt) as raised:
        minimize(f := Counted(), on_evaluation=interrupt)
    assert_is_best_of_all(raised.value.pso_result, f.values)


def interrupted(f, line, **options):
    """Raise KeyboardInterrupt at so many lines of the engine after the tenth evaluation."""
    lines = count()

    def trace(frame, event, argument):
        if "/pso/" not in frame.f_code.co_filename or frame.f_code.co_name == "_evaluate_each":
            return None
        if event == "line" and len(f.values) >= 10 and next(lines) == line:
            raise KeyboardInterrupt
        return trace

    def run():
        sys.settrace(trace)
        try:
            minimize(f, max_evaluations=1000, **options)
        finally:
            sys.settrace(None)

    with pytest.raises(KeyboardInterrupt) as raised:
        run()
    return raised.value.pso_result


@pytest.mark.parametrize("parallel", [None, 1])
def test_an_interrupt_at_any_line_of_the_engine_loses_no_evaluation(parallel):
    options = {"variant": "ldiw", "parameters": {"swarm_size": 5}, "parallel": parallel}
    for line in range(330):
        assert_is_best_of_all(interrupted(f := Counted(), line, **options), f.values)


@pytest.mark.parametrize(
    ("keyword", "hint"),
    [
        ("direction", r'objectives=\["minimize"\] or \["maximize"\]'),
        ("n_trials", "Use max_evaluations"),
        ("maxfev", "Use max_evaluations"),
        ("maxiter", "Use max_iterations"),
        ("x0", r"initial_points=\[point\]"),
        ("timeout", "Use max_seconds"),
        ("n_jobs", "Use parallel"),
        ("callback", "Use on_evaluation"),
        ("random_state", "Use seed"),
        ("args", "functools.partial"),
    ],
)
def test_a_keyword_of_another_library_gets_ours_as_a_hint(keyword, hint):
    with pytest.raises(pso.InvalidRequestError, match=f"{keyword}: Unknown keyword. .*{hint}"):
        minimize(**{keyword: 1})


def test_a_hint_names_no_keyword_that_the_caller_lacks():
    with pytest.raises(pso.InvalidRequestError) as raised:
        pso.Optimizer(BOX, callback=print, n_trials=3)
    assert "max_evaluations." in str(raised.value)
    assert "on_evaluation," not in str(raised.value)
