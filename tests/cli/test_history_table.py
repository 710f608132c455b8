"""A table of history gives the same rows however a spreadsheet saved it."""

import io

import pytest

from service.cli.job_file import JobFile
from service.cli.table.history import read_history_table
from service.cli.table.rows import TableError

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
    "decomposed accents": CLEAN.replace("ö", "o\u0308").encode(),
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


def read_with_notes(data, problem=PROBLEM):
    return read_history_table(io.BytesIO(data), JobFile({"problem": problem}).problem)


def read(data, problem=PROBLEM):
    return read_with_notes(data, problem)[0]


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
        | {"constraints": [-1.0], "info": info, "note": "=checked"}
        for choice, info in zip(choices, infos, strict=True)
    ]
    job = api.submit({"problem": problem | {"external": {}}, "history": rows})
    assert read(api.get(f"{job['links']['evaluations']}?format=csv").data, problem) == rows


BEAM = {"variables": [{"name": "width", "min": 0, "max": 99}], "objectives": [{"name": "mass"}]}
TRIALS = [{"point": {"width": 20}, "value": 7.5}, {"point": {"width": 30}, "value": 9}]


def without_info(rows):
    return [{name: row[name] for name in row if name != "info"} for row in rows]


@pytest.mark.parametrize("name", ["Δp", "≤3", "Größe", "温度", "é"])
def test_valid_utf8_is_read_as_utf8_however_small_the_table(name):
    rows = read(f"width,{name},mass\n1,2,3\n4,5,6\n".encode(), BEAM)
    assert rows[0]["info"] == {name: "2"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('width,mass,note\n1,2,"6 inch\n3,4,ok\n5,6,ok\n', "Row 2 has a quotation mark"),
        ('width,mass,note\n1,2,ok\n3,4,"\n5,6,"\n7,8,\n', "Row 3 has a quotation mark"),
        ('note;width;mass\nok;1;2\n";3;4\n";5;6\n', "Row 3 has a quotation mark"),
        (
            'width,mass,note\n1,2,"a\n' + "3,4,a long note to fill the field\n" * 5000,
            "Row 2 is not CSV",
        ),
        ("width,mass,note\n1,2,ok\n3,fine\n", "Row 3 has 2 columns, but the header has 3"),
        ("width,mass,hours\n1,2,8\n3,8\n", "Row 3 has 2 columns"),
        ("width,mass\n1,2\n3\n", "Row 3 has 1 columns"),
        ("width,mass\n12 34,2\n", r"Row 2, column 1 \(width\): '12 34' is not a number"),
        ("width;mass\n20;7,065\n25.5;8,125\n", "'7,065' may mean 7.065 or 7065"),
        ("width\tmass\n20\t7,065\n30\t8.5\n", "'7,065' may mean"),
        ("width;mass\n20,5;7,25\n30;7.065\n", "'7.065' may mean"),
        ("width;mass\n25.5;7,065\n20;950\n", "'7,065' may mean"),
        ("width;mass\n25.5;1.250\n20;950\n", "'1.250' may mean"),
        ("width,mass\n1,2\n3;4\n", "Row 3 has 1 columns"),
        ("width,mass (kg),mass +/-\n1,2,3\n", "could each be 'mass'"),
        ("width,Mass,mass %\n1,2,3\n", "could each be 'mass'"),
        ("width,mass (kg),meanMass\n1,2,3\n", "could each be 'mass'"),
        ("width,mass (σ)\n1,2\n", "No column is named 'mass'"),
        ("width,mass (std),mass_mean\n1,2,3\n", "No column is named 'mass'"),
        ("width,mass (kg),mass_mean\n1,2,3\n", r"'mass \(kg\)'.* and 3 .*could each be 'mass'"),
        ("width,value,final mass\n1,2,3\n", "could each be 'mass'"),
        ("width,mass,state\n1,2,PRUNED\n", "no rows of results.* Row 2 is skipped"),
    ],
    ids=lambda text: text[:30],
)
def test_a_table_that_could_be_misread_is_refused_with_the_place(text, message):
    with pytest.raises(TableError, match=message):
        read(text.encode(), BEAM)


@pytest.mark.parametrize(
    ("text", "notes"),
    [
        ('note,width,mass\n"two\nlines",20,7.5\n,30,9\n', ""),
        ("width,mass,note\n20,7.5\n30,9,fine\n", ""),
        ("pool,width,mass\nmax,20,7.5\nmean,30,9\n", ""),
        ("pool,width,mass\nmax,20,7.5\nnone,30,9\n", ""),
        (
            "params_width,params_pool,value,user_attrs_old_mass\n20,none,7.5,1\n30,max,9,1\n",
            "value",
        ),
        ("name,width,mass\na,20,7.5\nb,30,9\nAverages,25,8\nMin mass,20,7.5\n", "Rows 4, 5"),
        ("name,width,mass\nStd. Error,5,1\nMean ± SD,25,8\na,20,7.5\nb,30,9\n", "Rows 2, 3"),
        ("width,mass,status\n20,7.5,FAIL\n30,9,PASS\n", ""),
        ("run,width,mass\n1,20,7.5\n2,30,9\nStDev,7.07,1.06\n", "Row 4 is skipped as a summary"),
        ("width;mass\n20;7,5\n30;9\nMin:;7,5\nMittelwert;8,25\n", "Rows 4, 5 are each skipped"),
        ("width,mass,note\n20,7.5,\n30,9,\n25,8.25,Average\n7,1,Std. Dev.\n", "Rows 4, 5"),
        ("run,width,mass\nMin,20,7\n1,20,7.5\n2,30,9\n", "Row 2 is skipped as a summary"),
        ("width,mass\n20,7.5\n30,9\nExported on Monday\n", "Row 4 is skipped as a remark"),
        ("Width (mm),mass\n20,7.5\n30,9\n", "Column 1 ('Width (mm)') is read as 'width'"),
        ("mass,config/width,done\n7.5,20,False\n9,30,False\n", ""),
        (
            "%eval_id interface    width   obj_fn \n1  NO_ID    20    7.5 \n2  NO_ID  30  9 \n",
            "obj_fn",
        ),
    ],
    ids=lambda text: text[:30],
)
def test_only_the_rows_of_results_are_read_and_each_liberty_is_named(text, notes):
    rows, found = read_with_notes(text.encode(), BEAM)
    assert without_info(rows) == TRIALS
    assert [notes in note for note in found] == [True] * bool(notes)


@pytest.mark.parametrize(
    "text",
    [
        'width,mass\n0.5,"7,065"\n',
        "width;mass\n0,5;7.065\n1;980\n",
        "width;mass\n0,5;7.065\n1;1.234,5\n",
        "width;mass\n0,5;7 065\n",
    ],
)
def test_thousands_are_read_where_the_table_shows_that_they_are_meant(text):
    assert read(text.encode(), BEAM)[0]["value"] == 7065


def test_a_column_keeps_its_decimal_commas_beside_a_number_that_was_typed_with_a_point():
    rows = read(b"width;mass\n20;7,065\n25.5;4,71\n30;1e300\n", BEAM)
    assert [(row["point"]["width"], row["value"]) for row in rows[:2]] == [
        (20, 7.065),
        (25.5, 4.71),
    ]


def test_optunas_table_loads_without_its_unfinished_trials():
    text = (
        ",number,value,duration,params_lr,params_warm,user_attrs_size,state\n"
        "0,0,0.5,0 days 00:00:01,0.1,1.0,3,COMPLETE\n"
        "1,1,0.01,0 days 00:00:01,0.2,0.0,,PRUNED\n"
        "2,2,0.02,0 days 00:00:01,0.3,0.0,3,FAIL\n"
        "3,3,,,0.4,,,RUNNING\n"
    )
    problem = {
        "variables": [{"name": "lr", "min": 0, "max": 1}, {"name": "warm", "type": "boolean"}],
        "objectives": [{"name": "loss"}],
        "constraints": [{"name": "size", "max": 9}],
    }
    assert without_info(read(text.encode(), problem)) == [
        {"point": {"lr": 0.1, "warm": True}, "value": 0.5, "constraints": [3]},
        {"point": {"lr": 0.3, "warm": False}, "value": None, "constraints": [None]},
    ]
    front = BEAM | {"objectives": [{"name": "a"}, {"name": "b"}]}
    assert read(b"values_0,values_1,params_width\n1,2,3\n", front)[0]["value"] == [1, 2]


@pytest.mark.parametrize("column", ["excluded", "Overruled", "evaluation.excluded"])
@pytest.mark.parametrize(("true", "false"), [("true", ""), ("WAHR", "FALSCH"), ("1.0", "0.0")])
def test_excluded_and_overruled_rows_are_skipped_with_a_note(column, true, false):
    text = f"width,mass,{column}\n20,7.5,{false}\n25,0.008,{true}\n30,9,{false}\n"
    rows, notes = read_with_notes(text.encode(), BEAM)
    assert (without_info(rows), notes) == (TRIALS, ["Row 3 is skipped as excluded or overruled."])


def test_a_variable_that_is_named_excluded_skips_no_row():
    problem = {"variables": [{"name": "excluded", "type": "boolean"}]}
    assert read(b"excluded,value\ntrue,1\n", problem) == [{"point": {"excluded": True}, "value": 1}]
