"""A table of history gives the same rows however a spreadsheet saved it."""

import io

import pytest

from service.cli.job_file import JobFile
from service.cli.table.header import TableError
from service.cli.table.history import read_history_table

PROBLEM = {
    "variables": [
        {"name": "flow_rate", "min": 0, "max": 2000},
        {"name": "mesh", "choices": ["coarse", "größer", "-fine"]},
        {"name": "warm", "type": "boolean", "when": {"mesh": "coarse"}},
    ],
    "objectives": [{"name": "loss"}],
    "constraints": [{"name": "stress", "max": 9}],
}
CLEAN = (
    "flow_rate,mesh,warm,loss,stress,note\n"
    "1234.5,coarse,true,0.125,1e-05,first\n"
    "1.250,größer,,-2,3,\n"
    "7,-fine,,,,crashed\n"
)
EXPECTED = [
    {
        "point": {"flow_rate": 1234.5, "mesh": "coarse", "warm": True},
        "value": 0.125,
        "constraints": [1e-5],
        "info": {"note": "first"},
    },
    {"point": {"flow_rate": 1.25, "mesh": "größer"}, "value": -2, "constraints": [3]},
    {
        "point": {"flow_rate": 7, "mesh": "-fine"},
        "value": None,
        "constraints": [None],
        "info": {"note": "crashed"},
    },
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",").replace("true", "WAHR").replace("e-", "E-")
SAVED = {
    "clean": CLEAN.encode(),
    "BOM and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "Windows, German": GERMAN.encode("cp1252"),
    "Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "thousands": GERMAN.replace("1234", "1.234").replace("0,125", "12,5 %").encode(),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{cell}"' for cell in line.split(";")) for line in GERMAN.splitlines()
    ).encode(),
    "title and empty rows": f"sep=;\nRuns, March;;\n;;\n{GERMAN}\n;;;;;\n".encode(),
    "header as typed": CLEAN.replace("flow_rate,mesh", " Flow Rate (l/s) ,MESH").encode(),
    "spaces": CLEAN.replace(",", ", ").replace("coarse", "Coarse ").encode(),
    "error values": CLEAN.replace(",,,,", ",,#DIV/0!,n/a,").replace("-2", "−2").encode(),
    "an empty last column": CLEAN.replace("\n", ",\n").encode(),
    "two tables joined": CLEAN.replace("7,", CLEAN.splitlines()[0] + "\n7,").encode(),
}


def read(data, problem=PROBLEM):
    return read_history_table(io.BytesIO(data), JobFile({"problem": problem}).plan)


@pytest.mark.parametrize("way", SAVED)
def test_a_table_gives_the_same_rows_however_it_was_saved(way):
    assert read(SAVED[way]) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x0;value\n1;2\n1,234;5\n", r"Row 3, column 1 \(x0\): '1,234' may mean 1.234 or 1234"),
        ("x0;value\n0,5;0.5\n1;1.500\n", r"Row 3, column 2 \(value\): '1.500' may mean"),
        ("x0,value\n1,12 kg\n", r"Row 2, column 2 \(value\): '12 kg' is not a number"),
        ("x0,value\n0,5,2\n", "Row 2 has 3 columns, but the header has 2"),
        ("X0,x 0,value\n1,2,3\n", r"columns 1 \('X0'\) and 2 \('x 0'\) could each be 'x0'"),
        ("title\nx0,cost\n1,2\n", "No column is named 'value'. Row 2 has 'x0', 'cost'"),
        ("x0,value\n", "no rows"),
        ("", "empty"),
        ("PK\x03\x04", "workbook"),
        ("x0,value\n" + "1,2\n" * 10_001, "At most 10000 rows"),
    ],
    ids=lambda text: text[:20],
)
def test_a_table_that_needs_a_guess_is_refused_with_the_place(text, message):
    with pytest.raises(TableError, match=message):
        read(text.encode(), {"bounds": [[0, 9]]})


@pytest.mark.parametrize("names", [["a", "A", "source"], ["=value", "id", "info"]])
def test_the_services_own_csv_fits_as_it_is(api, names):
    choices = [None, 1.5, True, "-x", {"k": [1]}, "a,b\nc"]
    variables = [{"name": name, "min": -2000, "max": 2000} for name in names[1:]]
    problem = {"variables": [{"name": names[0], "choices": choices}, *variables]}
    problem |= {"objectives": ["minimize", "maximize"], "constraints": ["<="]}
    infos = [{"n": 1}, "=text", [1], "a,b", 2, {"info": "x"}]
    rows = [
        {"point": dict(zip(names, [choice, 1.234, -1e-7], strict=True)), "value": [0.1, 3.0]}
        | {"constraints": [-1.0], "info": info}
        for choice, info in zip(choices, infos, strict=True)
    ]
    job = api.submit({"problem": problem | {"external": {}}, "history": rows})
    assert read(api.get(f"{job['links']['evaluations']}?format=csv").data, problem) == rows
