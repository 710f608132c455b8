"""Series and constraints with `size` in a command's output, and observations in a table."""

from io import BytesIO

import pytest

from pso.problem.outputs import OutputSpec
from service.cli.evaluate.matching import Matcher
from service.cli.evaluate.notices import Notices
from service.cli.evaluate.output import RunFailedError, from_files, from_output
from service.cli.job_file import JobFile
from service.cli.sheet.entries import Sheet
from service.cli.sheet.news import News
from service.cli.table.observed import read_observed
from service.cli.table.rows import TableError

SERIES = [{"name": "flow", "observed": [1, None, 3]}]
STRESS = {"name": "stress", "max": 9}
FLOW = OutputSpec.of([], fit=SERIES)
CASES = OutputSpec.of([{"name": "mass"}], [STRESS | {"size": 2}])
LOG = "mass 9\nstress 1\nstress 2\nmass 5\nstress 3D0\n"


def stream(text):
    return BytesIO(text.encode())


def match(patterns, outputs, text=LOG):
    return (
        Matcher(patterns, outputs, None, Notices(print))
        .read([], stream(text), stream(""))
        .observation
    )


def test_an_array_is_the_last_matches_of_its_group():
    assert match([r"mass (?P<mass>\S+)", r"stress (?P<stress>\S+)"], CASES) == [5, 2, 3]
    assert match([r"stress (\S+)"], FLOW) == [0, 1, 2, 3]
    assert match([r"flow:(?: (?P<flow>\S+))+"], FLOW, "flow: 2 2 3\n") == [1, 2, 2, 3]
    with pytest.raises(RunFailedError, match="Expected 3 matches for `flow`; got 2"):
        match([r"mass (?P<flow>\S+)"], FLOW)


def test_several_values_of_a_constraint_without_size_are_mentioned_once():
    outputs, said = OutputSpec.of([{"name": "mass"}], [STRESS]), []
    matcher = Matcher(
        [r"mass (?P<mass>\S+)", r"stress (?P<stress>\S+)"], outputs, None, Notices(said.append)
    )
    matcher.read([], stream("mass 1\nmass 2\nstress 3\nstress 3.0"), stream(""))
    assert not said
    for _ in range(2):
        assert matcher.read([], stream(LOG), stream("")).observation == [5, 3]
    assert "".join(said).count("give the constraint a name and a `size`") == 1


@pytest.mark.parametrize(
    "text",
    [
        "solving for flow\n[2, 2, 3]\n",
        '{"flow": [2, 2, 3]}',
        '{\n "value": [2, 2, 3]\n}',
        "t,flow\n0,9\n1,2\n2,2\n3,3\n",
        "# t  flow\n# s  l/s\n 1  2.0\n# t  flow\n 2  2\n 3  0.3D1\n",
        "t;Flow (l/s)\r\n;l/s\r\n1;2,0\r\nt;Flow (l/s)\r\n2;2\r\n3;3\r\n",
        "flow\n2\n2\n3\n",
        "starting\n2\n2\n3\n",
        "2 2.0 3\n",
    ],
)
def test_a_series_is_read_from_json_a_table_or_bare_numbers(text):
    assert from_output(stream(text), FLOW, Notices(print)).observation == [1, 2, 2, 3]
    assert from_files({"out": stream(text)}, FLOW, Notices(print)).observation == [1, 2, 2, 3]


def test_more_rows_or_matches_than_observations_are_mentioned_once():
    said, table = [], "t,flow\n1,2\n2,2\n3,3\n"
    from_output(stream(table), FLOW, notices := Notices(said.append))
    assert not said
    for _ in range(2):
        from_output(stream(table + "4,4\n"), FLOW, notices)
    Matcher([r"(\d)"], FLOW, None, Notices(said.append)).read([], stream(table), stream(""))
    assert [text.partition(",")[0] for text in said] == [
        "A run gives 4 rows for 'flow'",
        "A run gives 6 matches for 'flow'",
    ]


@pytest.mark.parametrize("text", ["day,flow\n2024-01-01,\n2024-01-02,2\n", "flow\nn.d.\n2\n"])
def test_a_missing_first_observation_is_not_taken_for_units(text):
    assert read_observed(stream(text), ["flow"]) == ({"flow": [None, 2]}, [])


@pytest.mark.parametrize("objective", [{"name": "value"}, "minimize"])
def test_a_constraint_with_size_is_the_last_rows_of_a_table(objective):
    outputs = OutputSpec.of([objective], [STRESS | {"size": 2}])
    table = stream("case,value,stress\n0,9,1\n1,8,2\n2,5,3\n")
    assert from_files({"out": table}, outputs, Notices(print)).observation == [5, 2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,flow\ns,l/s\n1,2\n2,3\n", "Expected at least 3 rows; got 2"),
        ("t,flow\n1,2\n2,3\n3,diverged\n4,5\n", "got 'diverged'"),
        ("[1, 2]", "array of 3 numbers, or null as 'flow'; got an array of 2"),
        ("1 2\n2 3\n3 4\n", r"not series of finite numbers \(3 for flow\)"),
        ("0.25", "not series of finite numbers"),
    ],
)
def test_a_series_that_is_short_or_unclear_fails_the_run(text, message):
    with pytest.raises(RunFailedError, match=message):
        from_output(stream(text), FLOW, Notices(print))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "t,flow\n1,1.5\n2,\n3,3\n",
        "t,flow\r\r\n1,1.5\r\r\n2,NA\r\r\n3,3\r\r\n\r\r\n",
        "Pump 3, März\n\nt;Flow (m³/h)\n1;1,5\n2;-\n\n3;3\nMittelwert;2,25\n",
        "t\tflow\ns\tl/s\n1\t1.5\n2\t#N/A\n3\t3",
        "t  flow\n1  1.5\n2  nan\n3  3\n",
        'flow\n1.5\n""\n3\n',
        "flow\nl/s\n1.5\nNA\n3\n\n",
        "flow\n1,5\nNA\n3\n",
    ],
)
def test_observations_are_read_however_their_table_was_saved(text, encoding):
    observed, _ = read_observed(BytesIO(text.encode(encoding)), ["flow"])
    assert observed == {"flow": [1.5, None, 3]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,head\n1,2\n", "No column is named 'flow'"),
        ("t,flow\n", "no rows of observations"),
        ("t,flow\n1,2\n2,<0.1\n", "Row 3 of 'flow': '<0.1' is not a number"),
        ("t,flow\n1,2\n2,3,5\n", "Row 3 has 3 columns"),
        ("flow\n1\n\n3\n", "Row 3 is empty. Write NA"),
        ("flow\n\n1\n3\n", "Row 2 is empty"),
        ("t flow head\n1 2 3\n2 4\n", "Row 3 has 2 columns"),
    ],
)
def test_an_unclear_table_of_observations_is_refused(text, message):
    with pytest.raises(TableError, match=message):
        read_observed(stream(text), ["flow"])


def test_a_sheet_tells_and_corrects_the_observed_numbers_of_a_series():
    problem = JobFile({"problem": {"bounds": [[0, 1]], "fit": SERIES}}).problem
    sheet = Sheet("id,x0,flow[0],flow[2]\n0,0.5,2,3\n1,0.6,4,5\n2,0.7,6,7\n3,0.8,1,\n", problem)
    told = {"value": 13, "constraints": []}
    rows = [
        {"id": 0, "point": [0.5]},
        {"id": 1, "point": [0.6], "sequence": 1, "series": {"flow": [4, 9, 5]}} | told,
        {"id": 2, "point": [0.7], "sequence": 2, "series": {"flow": [6, None, 70]}} | told,
        {"id": 3, "point": [0.8]},
    ]
    news = News(sheet, rows)
    assert ([each.entry.id for each in news.values], news.known, len(sheet.waiting)) == ([0], 1, 1)
    assert news.corrections[0].changes["value"] == {"flow": [6, None, 7]}
