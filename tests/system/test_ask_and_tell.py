"""`ask`, `tell` and `export` against a service. `tests/cli` has the rules for a table's rows."""

import csv
import io
import json

import pytest
from click.testing import CliRunner

from pso.client import Client, ServiceError
from pso.client.connection import Connection
from service.cli.main import main

VARIABLES = [{"name": "heat", "min": 40, "max": 100}, {"name": "base", "choices": ["=a", "größer"]}]


class Campaign:
    """Runs the commands in this process, which saves starting Python for each."""

    def __init__(self, service, folder, **keywords):
        defaults = {"variables": VARIABLES, "parallel": 4, "max_evaluations": 20, "seed": 0}
        keywords = {k: v for k, v in (defaults | keywords).items() if v is not None}
        self.job = Client(service.url).submit(variant="random", **keywords)
        self.url, self.file = service.url, folder / "sheet.csv"

    def run(self, command, *arguments, status=0):
        arguments = [command, self.job.id, *map(str, arguments), "--url", self.url]
        done = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert done.exit_code == status, done.stderr
        return done

    def ask(self, count=4):
        return list(csv.reader(io.StringIO(self.run("ask", "--count", count).stdout)))

    def tell(self, rows, *options, status=0):
        with self.file.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
        return self.run("tell", self.file, *options, status=status).stderr

    def values(self):
        return [row["value"] for row in self.job.evaluations()]


@pytest.fixture
def campaign(service, tmp_path):
    return Campaign(service, tmp_path)


def filled(table, *outputs):
    header, *rows = table
    return [header, *([*row[:-1], cell] for row, cell in zip(rows, outputs, strict=True))]


def test_each_kind_of_row_is_told_once(campaign):
    sheet = filled(campaign.ask(), "burnt", "discard", 7.5, "")
    asked = float(sheet[1][1])
    sheet[1][1], sheet[3][1] = f"{asked:.1f}", 120
    sheet += [["", 50, "größer", 9]] * 2
    assert "2 told, 2 added as history, 1 discarded, 1 waiting" in campaign.tell(sheet)
    *history, failed, moved = rows = campaign.job.evaluations()
    assert [(row["id"], row["value"]) for row in history] == [(None, 9)] * 2
    assert (failed["point"]["heat"], failed["value"], failed["error"]) == (asked, None, "burnt")
    assert (moved["point"]["heat"], moved["value"], moved.get("error")) == (120, 7.5, None)
    assert "0 told, 5 already known, 1 waiting" in campaign.tell(sheet)
    assert campaign.job.evaluations() == rows


def test_a_difference_stops_the_whole_table_until_it_is_confirmed(campaign):
    sheet = filled(campaign.ask(), 157, "failed", 3, "")
    campaign.tell(sheet)
    sheet = filled(sheet, 15.7, 2, "discard", 4)
    message = campaign.tell(sheet, status=1)
    assert "Row 2 (id 0) has value 15.7 instead of 157." in message
    assert "--correct" in message
    assert campaign.values() == [157, None, 3]
    assert "1 told, 3 corrected" in campaign.tell(sheet, "--correct")
    assert campaign.values() == [15.7, 2, 3, 4]
    assert campaign.job.evaluations()[2]["excluded"]
    assert "0 told, 4 already known" in campaign.tell(sheet)
    campaign.tell(filled(sheet, 157, "failed", "discard", 4), "--correct")
    assert campaign.values() == [157, None, 3, 4]


def test_an_old_sheet_does_not_undo_what_was_changed_through_the_api(campaign):
    sheet = [*filled(campaign.ask(1), 157), ["", 50, "=a", 1], ["", 60, "=a", 2]]
    campaign.tell(sheet)
    campaign.job.correct(1, point={"heat": 55, "base": "größer"}, value=10)
    campaign.job.correct(2, excluded=True)
    campaign.job.correct(3, value=15.7)
    rows = campaign.job.evaluations()
    assert "The job keeps value 15.7 instead of 157" in campaign.tell(sheet, "--correct")
    assert campaign.job.evaluations() == rows


@pytest.mark.parametrize(
    ("problem", "header"),
    [
        ({"variables": None, "bounds": [[-2, -1]] * 2}, "id,x0,x1,value"),
        (
            {
                "variables": [
                    {"name": "id", "choices": ["-a", None]},
                    {"name": "=on", "type": "boolean", "when": {"id": "-a"}},
                    {"name": "cost", "type": "integer", "min": 1, "max": 9},
                ],
                "objectives": [{"name": "cost"}, {"name": "mass"}],
                "constraints": [{"name": "mass", "max": 9}, {"name": "stress", "max": 9}],
            },
            "id,point.id,'=on,point.cost,cost,mass,stress",
        ),
    ],
)
def test_the_table_of_any_problem_is_read_back(service, tmp_path, problem, header):
    campaign = Campaign(service, tmp_path, **problem)
    names, *rows = campaign.ask()
    assert ",".join(names) == header
    width = 3 if "objectives" in problem else 1
    for cell, account in [(1, "4 told"), ("failed", "4 corrected"), (2, "4 corrected")]:
        sheet = [names, *(row[:-width] + [cell] * width for row in rows)]
        assert account in (said := campaign.tell(sheet, "--correct"))
        assert "made with" not in said
    assert campaign.values() == [[2, 2] if width > 1 else 2] * 4


def test_ask_says_why_it_has_fewer_points_or_none(campaign):
    done = campaign.run("ask", "--count", 6)
    assert (len(done.stdout.splitlines()), "parallel" in done.stderr) == (5, True)
    done = campaign.run("ask", status=1)
    assert (done.stdout, "/pending?format=csv" in done.stderr) == ("", True)
    campaign.job.cancel()
    assert "the job has ended" in campaign.run("ask", status=1).stderr


def test_ask_prints_the_points_that_it_holds_if_a_later_request_fails(campaign, monkeypatch):
    post = Connection.post

    def post_once(self, path, body, **query):
        if body["count"] < 2:
            raise ServiceError("The service has gone.")
        return post(self, path, body | {"count": 1}, **query)

    monkeypatch.setattr(Connection, "post", post_once)
    assert len(campaign.run("ask", "--count", 2, status=1).stdout.splitlines()) == 2


def test_a_job_that_has_ended_takes_values_but_no_history(campaign):
    sheet = filled(campaign.ask(), 1, "discard", 3, "")
    sheet[3][1] = 120
    campaign.job.cancel().wait()
    assert "Row 6 has no id" in campaign.tell([*sheet, ["", 50, "=a", 9]], status=1)
    assert campaign.values() == []
    assert "count once it is resumed.\nRows: 2 told, 1 discarded" in campaign.tell(sheet)
    assert campaign.values() == [1, 3]


def test_neither_an_export_nor_the_jobs_own_csv_brings_back_an_excluded_row(campaign, service):
    campaign.tell(filled(campaign.ask(), 1, 2, "failed", 4))
    campaign.job.correct(2, excluded=True)
    copy = Client(service.url).submit(json.loads(campaign.run("export").stdout))
    assert [row["value"] for row in copy.evaluations()] == [1, None, 4]
    table = service.request("GET", f"/v1/jobs/{campaign.job.id}/evaluations?format=csv")
    said = campaign.tell(csv.reader(table.data.decode().splitlines()))
    assert "Row 3 is skipped as excluded" in said
    assert "0 told" in said
