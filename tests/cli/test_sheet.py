"""What `tell` finds to be new in a table, given what the job knows."""

import io

import pytest

from service.cli.job_file import JobFile
from service.cli.sheet.entries import Sheet
from service.cli.sheet.news import News
from service.cli.table.history import read_text
from service.cli.table.rows import TableError

PROBLEM = {
    "variables": [
        {"name": "heat", "min": 40, "max": 100},
        {"name": "dose", "min": 1e-4, "max": 1, "scale": "log"},
    ],
    "objectives": [{"name": "yield", "goal": "maximize"}],
    "constraints": [{"name": "waste", "max": 5}],
}
HEADER = "id,heat,dose,yield,waste\n"
POINTS = [
    {"heat": 81.23456789012345, "dose": 0.0123456789},
    {"heat": 55.55555555555555, "dose": 0.0003456789},
    {"heat": 64.98765432109876, "dose": 0.3456789012},
]
PENDING = [{"id": id, "point": point} for id, point in enumerate(POINTS)]
EXACT = [f"{point['heat']},{point['dose']}" for point in POINTS]


def row(id, point, value, **members):
    constraints = [None if value is None else 2]
    return {"id": id, "point": point, "value": value, "constraints": constraints} | members


def numbered(*rows):
    return [each | {"sequence": sequence} for sequence, each in enumerate(rows, 1)]


def own(heat, value, **members):
    return row(None, {"heat": heat, "dose": 0.5}, value, **members)


def read(data, problem=PROBLEM):
    return Sheet(read_text(io.BytesIO(data)), JobFile({"problem": problem}).problem)


def news(lines, rows=PENDING, header=HEADER, problem=PROBLEM):
    return News(read((header + "\n".join(lines)).encode(), problem), rows)


def sent(found):
    return [*found.corrections, *found.history, *found.discards, *found.values]


def changes(found):
    return [(n, {k: v for k, v in body.items() if k != "note"}) for n, body, _ in found.corrections]


FILLED = f"{HEADER}0,{EXACT[0]},15.5,2\n1,{EXACT[1]},20.25,2\n2,{EXACT[2]},,\n"
SAVED = {
    "as printed": FILLED,
    "two decimals": f"{HEADER}0,81.23,0.01,15.50,2.00\n1,55.56,0.00,20.25,2.00\n2,64.99,0.35,,\n",
    "scientific": f"{HEADER}0,8.1E+01,1.2E-02,15.5,2\n1,5.6E+01,3.5E-04,20.25,2\n2,65,0.35,,\n",
    "percent": f"{HEADER}0,81,1.2%,15.5,2\n1,56,0.0%,20.25,2\n2,65,34.6%,,\n",
    "German": FILLED.replace(",", ";").replace(".", ","),
    "ids as floats": FILLED.replace("\n0,", "\n0.0,").replace("\n1,", "\n1.0,"),
    "empty cells left out": FILLED.replace(",,\n", "\n"),
    "R": FILLED.replace(",,\n", ",NA,NA\n"),
    "a header pasted in": FILLED.replace("\n1,", f"\n\n{HEADER}1,"),
    "headings": FILLED.replace("\n1,", "\nWeek 2,,,,\n1,") + "Average,,,17.875,2\n",
    "rearranged": "Campaign\nwaste,Yield (%),by,dose,heat,ID\n,,,0.346,65,2\n2,15.5,,0.012,81.2,0\n"
    "waste,yield,,dose,heat,id\n2,20.25,Max,0,55.6,1\n".replace(",0,55", ",0.000,55"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_tells_the_points_as_asked_and_only_once_however_it_was_saved(way):
    sheet = read(SAVED[way].encode("utf-8-sig"))
    found = News(sheet, PENDING)
    assert [(v.entry.id, v.point, v.entry.outputs, v.is_moved) for v in sent(found)] == [
        (0, POINTS[0], [15.5, 2], False),
        (1, POINTS[1], [20.25, 2], False),
    ]
    assert [entry.id for entry in sheet.waiting] == [2]
    told = numbered(row(0, POINTS[0], 15.5), row(1, POINTS[1], 20.25))
    assert sent(again := News(sheet, PENDING[2:] + told)) == []
    assert again.known == 2


def test_a_changed_variable_is_told_as_made_and_the_rounded_ones_keep_their_digits():
    found = news(["0,88,0.0123,15.5,2"])
    assert [(v.point, v.is_moved) for v in found.values] == [(POINTS[0] | {"heat": 88}, True)]
    assert found.notes == ["Row 2 was made with heat 88 instead of 81.23456789."]


def test_a_typed_zero_among_exact_numbers_is_a_change():
    found = news([f"0,{EXACT[0]},15.5,2", "2,64.99,0,9,2"])
    assert found.values[1].point == POINTS[2] | {"dose": 0}


def test_rows_without_outputs_show_how_a_column_is_rounded_and_coarse_rounding_is_named():
    found = news(["0,81.23,0.01,15.5,2", "1,55.56,0.00,,"])
    assert not found.values[0].is_moved
    assert "seems rounded, so it is told with dose 0.0123456789 instead of 0.01" in found.notes[0]


def test_another_step_is_a_change_but_a_rounded_step_is_not():
    problem = {"variables": [{"name": "x", "min": 0, "max": 50, "step": 0.25}]}
    pending = [{"id": id, "point": {"x": 7.25}} for id in range(2)]
    found = news(["0,7,1", "1,7.3,1"], pending, "id,x,value\n", problem)
    assert [value.point["x"] for value in found.values] == [7, 7.25]


def test_words_mark_invalid_and_discarded_points():
    found = news([f"0,{EXACT[0]},burnt,", f"1,{EXACT[1]},,Discard", "9,,,discarded,"])
    assert [(v.entry.word, v.entry.outputs) for v in found.values] == [("burnt", [None, None])]
    assert found.discards == [1, 9]


@pytest.mark.parametrize("outputs", ["15.5,", "15.5,?", "15.5,pending", "-,-"])
def test_a_row_that_lacks_an_output_stays_out_with_a_note(outputs):
    sheet = read(f"{HEADER}0,{EXACT[0]},{outputs}\n".encode())
    assert sent(News(sheet, PENDING)) == []
    assert sheet.notes[0].startswith("Row 2 is not told until it has")


def test_other_columns_become_info():
    found = news([f"0,{EXACT[0]},15.5,2,B7"], header=HEADER.replace("\n", ",batch\n"))
    assert found.values[0].entry.info == {"batch": "B7"}


@pytest.mark.parametrize(
    ("told", "cells", "expected"),
    [
        (157, "81.2,0.0123,15.7,2", {"value": 15.7, "constraints": [2]}),
        (15.7, "81.2,0.0123,16,2", {"value": 16, "constraints": [2]}),
        (15.7, "88,0.0123,15.7,2", {"point": POINTS[0] | {"heat": 88}}),
        (15.7, "81.2,0.0123,failed,", {"value": None}),
        (None, "81.2,0.0123,15.7,2", {"value": 15.7, "constraints": [2]}),
        (15.7, "81.2,0.0123,discard,", {"excluded": True}),
    ],
)
def test_a_row_that_differs_from_what_was_told_is_a_correction(told, cells, expected):
    found = news([f"0,{cells}"], numbered(row(0, POINTS[0], told)))
    assert changes(found) == [(1, expected)]
    assert found.corrections[0].text.startswith("Row 2 (id 0) has")


def test_digits_that_a_spreadsheet_drops_or_pads_are_no_difference():
    told = numbered(row(0, POINTS[0], 1 / 3))
    assert sent(news(["0,81.200,0.01230,0.333333333,2.00"], told)) == []


def test_a_correction_that_was_made_elsewhere_is_kept_and_named():
    told = numbered(row(0, POINTS[0], 15.7, corrections=[row(0, POINTS[0], 157)]))
    assert sent(found := news([f"0,{EXACT[0]},157,2"], told)) == []
    assert found.notes[0].endswith("corrected elsewhere. The job keeps yield 15.7 instead of 157.")


def test_a_correction_that_was_made_from_the_table_can_be_undone_there():
    before = row(0, POINTS[0], 157)
    (correction,) = news([f"0,{EXACT[0]},15.7,2"], numbered(before)).corrections
    after = numbered(before | correction.changes | {"corrections": [before]})
    assert changes(news([f"0,{EXACT[0]},157,2"], after)) == [
        (1, {"value": 157, "constraints": [2]})
    ]


@pytest.mark.parametrize("value", [157, 15.7])
def test_a_row_that_the_table_has_excluded_is_restored_there_and_no_other(value):
    before, line = row(0, POINTS[0], 157), f"0,{EXACT[0]},{value},2"
    (exclusion,) = news([f"0,{EXACT[0]},discard,"], numbered(before)).corrections
    after = before | exclusion.changes | {"corrections": [before]}
    assert changes(news([line], numbered(after)))[0][1]["excluded"] is False
    found = news([line], numbered(after | {"note": "The balance was off."}))
    assert all("excluded" not in body for _, body in changes(found))
    assert found.notes == ["Row 2 (id 0) stays excluded."]


def test_a_percent_sign_among_plain_percentages_is_refused():
    with pytest.raises(TableError, match=r"Row 3, column 4 \(yield\): '91.2%' means 0.912"):
        news([f"0,{EXACT[0]},63.5,2", f"1,{EXACT[1]},91.2%,2"])


def test_a_row_that_its_status_keeps_out_is_named_with_that_column():
    text = f"Status,{HEADER}done,0,{EXACT[0]},1,2\nrunning,1,{EXACT[1]},1,2"
    (note,) = read(text.encode()).notes
    assert note.startswith("Row 3 is skipped")
    assert note.endswith("by the column 'Status'.")


def test_a_correction_leaves_the_users_note_alone():
    told = numbered(row(0, POINTS[0], 157, note="new supplier"))
    assert "note" not in news([f"0,{EXACT[0]},15.7,2"], told).corrections[0].changes


def test_only_the_replicates_that_the_job_lacks_are_added():
    lines = [",70,0.5,12,2", ",70,0.5,11,2", ",70,0.5,11,2", ",70,0.5,11,2", ",90,0.5,failed,"]
    found = news(lines, numbered(own(70, 11), own(70, 11), own(90, None)))
    assert [value.entry.outputs for value in sent(found)] == [[12, 2], [11, 2]]


def test_history_that_was_since_rounded_corrected_or_excluded_is_not_added_again():
    told = numbered(
        own(70, 15.7, corrections=[own(70, 157)]),
        own(70, 157),
        own(80, 3, excluded=True),
        row(None, POINTS[0], 4),
        row(None, POINTS[1], 5),
    )
    rounded = [",80,0.5,3,2", ",81.2,0.01,4,2", ",55.6,0.00,5,2"]
    for value in (157, 15.7):
        assert sent(news([",70,0.5,157,2", f",70,0.5,{value},2", *rounded], told)) == []


def test_a_changed_row_of_history_is_a_correction():
    told = numbered(own(70, 157), own(80, 3), own(90, 4))
    found = news([",70,0.5,15.7,2", ",85,0.5,3,2", ",90,0.5,discard,"], told)
    assert changes(found) == [
        (1, {"value": 15.7, "constraints": [2]}),
        (2, {"point": {"heat": 85, "dose": 0.5}}),
        (3, {"excluded": True}),
    ]
    assert not found.history


def test_a_new_value_at_an_excluded_point_is_added():
    found = news([",70,0.5,15.7,2"], numbered(own(70, 157, excluded=True)))
    assert (len(found.history), found.corrections) == (1, [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}7,80,0.1,1,2", "Row 2: the id 7 is not out"),
        (f"{HEADER}0,80,0.1,1,2\n0,80,0.1,3,2", "Rows 2 and 3 both have the id 0"),
        (f"{HEADER}0.5,80,0.1,1,2", r"Row 2, column 1 \(id\): '0.5' is not an id"),
        (f"{HEADER}0,,0.1,1,2", "Row 2: '' is no value of 'heat'"),
        (f"{HEADER}0,80,0.1,15 g,2", "'15 g' is not a number"),
        (f"{HEADER}0,80,15.5,2", "Row 2 has 4 columns"),
        (f"{HEADER}id,dose,heat,yield,waste\n0,0.1,80,1,2", "The header in row 2 has 'heat' in"),
        (f"no,heat,dose,yield,waste\n0,{EXACT[0]},1,2", "no column is named 'id'"),
    ],
)
def test_a_row_that_cannot_be_placed_is_refused_by_its_number(text, message):
    with pytest.raises(TableError, match=message):
        News(read(text.encode()), PENDING)
