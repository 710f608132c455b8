"""Correcting a row from a job's page."""

import html
import re

import pytest

from tests.support.pages import MIXED, mixed, path, read, rows

HOSTILE = '</textarea><script>alert("note")</script>\n=1+1'


@pytest.fixture
def job(api):
    return api.serve(api.submit(MIXED | {"stop": {"max_evaluations": 5}}), mixed)


def form_of(api, where):
    """Return what a browser would send from the form, if nothing were typed."""
    page = api.get(where).text
    found = re.findall(r'<input (?:type="hidden" )?name="(.*?)" value="(.*?)"', page)
    found += re.findall(r'<select name="(.*?)">.*?value="([^"]*)" selected', page, re.DOTALL)
    found += re.findall(r'<textarea name="(note)".*?>\n(.*?)</textarea>', page, re.DOTALL)
    found += re.findall(r'name="(excluded)" (checked)', page)
    return {name: html.unescape(text).replace("\n", "\r\n") for name, text in found}


def test_a_row_is_corrected_and_excluded_from_its_page_and_its_note_stays_text(api, job):
    where = f"{path(job)}/evaluations/1"
    assert f'href="{where}"' in api.get(path(job)).text
    typed = {"output.0": "15,7", "variable.1": '"cg"', "variable.2": "true", "note": HOSTILE}
    assert api.send("POST", where, data=form_of(api, where) | typed).status_code == 303
    row = api.rows(job, "evaluations")[0]
    assert row["point"] == {"rate": 0.5, "solver": "cg", "precondition": True, "width": 1}
    assert (row["outputs"], row["note"]) == ({"loss": 15.7, "stress": 1}, HOSTILE)
    assert (rows(api, where, "state")[0]["loss"], "alert" in read(api, where)) == ("0.5", True)
    api.send("POST", where, data=form_of(api, where))
    assert api.rows(job, "evaluations")[0] == row
    api.send("POST", where, data=form_of(api, where) | {"excluded": "on"})
    shown = rows(api, f"{path(job)}?sort=sequence", "evaluation")[0]
    assert (shown["state"], shown["note"]) == ("excluded", " ".join(HOSTILE.split()))
    assert "Export the job" in read(api, path(job))


@pytest.mark.parametrize("typed", [{"output.0": "1,234"}, {"output.1": "[1]"}, {"variable.0": ""}])
def test_a_form_that_cannot_be_read_comes_back_as_it_was_typed(api, job, typed):
    where, before = f"{path(job)}/evaluations/1", api.rows(job, "evaluations")
    response = api.send("POST", where, data=form_of(api, where) | typed | {"note": "my note"})
    assert (response.status_code, "my note" in response.text) == (422, True)
    assert api.rows(job, "evaluations") == before


def test_a_form_that_was_opened_before_another_correction_does_not_undo_it(api, job):
    stale = form_of(api, where := f"{path(job)}/evaluations/1")
    api.correct(job, 1, value=3)
    assert "since you opened it" in api.send("POST", where, data=stale | {"note": "a"}).text
    assert api.rows(job, "evaluations")[0]["value"] == 3


def test_a_failed_row_shows_why_it_failed(api, evaluator):
    evaluator.intercept = lambda h, _: (500, "<b>no mesh</b>") if h.call["ids"] == [3] else None
    job = api.solve(evaluator.job(6, batch_size=1, max_attempts=1, on_failure="invalid"))
    *_, failed = rows(api, path(job), "evaluation")
    assert (failed["id"], "<b>no mesh</b>" in failed["why it failed"]) == ("3", True)
