"""Finding a value in a command's output and in its files."""

import json
import os
from io import BytesIO
from tempfile import TemporaryFile

import click
import pytest

from pso.problem.outputs import OutputSpec
from service.cli.evaluate import logs
from service.cli.evaluate.matching import Matcher
from service.cli.evaluate.notices import Notices
from service.cli.evaluate.output import RunFailedError, from_files, from_output

NAMED = OutputSpec.of([{"name": "m.loss"}], [{"name": "stress", "max": 1}])
PAIR = OutputSpec.of(["minimize"], ["<="])
LOG = "step 1 loss 9\nstress 4\rstep 2 loss 1.5D-03\r\ndone on node7\n"


def match(patterns, outputs, *texts, timeout=None):
    *files, out, err = (BytesIO(text.encode()) for text in texts)
    return Matcher(patterns, outputs, timeout, Notices(print)).read(files, out, err)


def read(*texts, outputs=NAMED, encoding="utf-8"):
    return from_files(
        {f"f{i}": BytesIO(t.encode(encoding)) for i, t in enumerate(texts)}, outputs, Notices(print)
    )


@pytest.mark.parametrize(
    ("patterns", "outputs", "observation", "info"),
    [
        ([r"loss (\S+)"], OutputSpec(), 1.5e-3, None),
        ([r"(?<=stress )\d$"], OutputSpec(), 4, None),
        ([r"^step (\d) loss (\S+)$"], PAIR, [2, 1.5e-3], None),
        ([r"stress (\S+)", r"loss (\S+)"], PAIR, [4, 1.5e-3], None),
        (
            [r"stress (?P<stress>\S+)", r"loss (?P<m_loss>\S+)|on (?P<host>\w+)", "(?P<no>no!)"],
            NAMED,
            [1.5e-3, 4],
            {"host": "node7"},
        ),
    ],
)
def test_each_group_comes_from_its_last_match(patterns, outputs, observation, info):
    for texts in [(LOG, "loss 7"), ("", LOG), (LOG, "loss 7", "")]:
        assert match(patterns, outputs, *texts)[:4] == (observation, info, None, None)


@pytest.mark.parametrize(
    ("patterns", "outputs", "words"),
    [
        ([r"cost (\d)"], OutputSpec(), r"No match for `cost \(.d\)` .* 'done on node7'"),
        ([r"loss (?P<m_loss>\S+)|fhi (?P<stress>\S+)"], NAMED, "No match for `stress`"),
        ([r"cost (\S+)|loss (\S+)|stress (\S+)"], PAIR, "No match for group 1 of"),
        ([r"on (\w+)"], OutputSpec(), "'node7' for .*, which is not a number"),
    ],
)
def test_a_match_that_lacks_an_output_is_a_failure_that_names_it(patterns, outputs, words):
    with pytest.raises(RunFailedError, match=words):
        match(patterns, outputs, LOG, "")


@pytest.mark.parametrize(
    ("patterns", "outputs", "words"),
    [
        (["(?P<m_loss>a)"], NAMED, "as .*<stress>"),
        (["(?P<m_loss>a)(?P<stress>b)", "(?P<stress>c)"], NAMED, "Two --match .* `stress`"),
        (["(a)", "(b)"], OutputSpec(), r"'\(b\)' gives no output"),
        (["(a)"], PAIR, "each of the 2 outputs, but has 1"),
    ],
)
def test_expressions_that_cannot_give_the_outputs_are_refused(patterns, outputs, words):
    with pytest.raises(click.ClickException, match=words):
        Matcher(patterns, outputs, None, Notices(print))


def test_a_match_that_would_never_end_is_stopped_by_the_timeout():
    with pytest.raises(RunFailedError, match=r"--match took more than 0\.05 s"):
        match([r"^(?:a|a|aa)+(\d)"], OutputSpec(), "a" * 200 + "!", "", timeout=0.05)


@pytest.mark.parametrize(
    "line",
    [
        '{"m": {"loss": 1}, "stress": 2, "n": 3}',
        '{"value": 1, "constraints": [2], "info": {"n": 3}}',
    ],
)
def test_a_last_line_gives_its_outputs_by_name_or_by_place(line):
    assert from_output(BytesIO(f"{LOG}{line}\n".encode()), NAMED, Notices(print))[:4] == (
        [1, 2],
        {"n": 3},
        None,
        None,
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "texts",
    [
        [json.dumps({"m": {"loss": 1.5}, "stress": 2, "n": 3}, indent=2)],
        ['solving\n{"m.loss": 1.5, "stress": 2, "n": 3}\n'],
        ["n,m.loss,stress\n1,9,9\n3,1.5,2\n\n"],
        ['"n";"m.loss";"Stress (MPa)";\r\n3;1,5;2;\r\n'],
        ["A title\nstress\tm.loss\tn\n2\t0.15D+01\t3"],
        ["#  n    m.loss  stress \n   3   1.5E+00     2.0 \n# done\n"],
        ["n,m.loss,stress\n,kg,MPa\n1,nan,nan\nn,m.loss,stress\n,kg,MPa\n3,1.5,2"],
        ['{"stress": 2}', "m.loss,n\n1.5,3\n", "a log that need only exist"],
    ],
)
def test_files_give_named_outputs_as_json_or_as_the_last_row_of_a_table(texts, encoding):
    assert read(*texts, encoding=encoding)[:4] == ([1.5, 2], {"n": 3}, None, None)


def test_empty_output_logs_no_warning(caplog):
    assert (logs.tail(BytesIO()), caplog.text) == ("", "")


def test_any_other_file_is_read_like_standard_output():
    assert read("value 9\n 0.25D1\n", outputs=OutputSpec()).observation == 2.5
    assert read("[\n1,\n2\n]", outputs=OutputSpec.of(["minimize"] * 2)).observation == [1, 2]
    assert read("constraint0,value\n2,1", outputs=PAIR).observation == [1, 2]


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        ([""], "the last line of f0 is ''"),
        (["m.loss,stress\n"], "at least 1 row; got 0"),
        (["m.loss,stress\n1,2\n3"], "2 columns, but its last row is '3'"),
        (["m.loss,stress\n1,5,2,5"], "2 columns, but its last row"),
        (["m.loss,n\n1,2"], "the output 'stress'"),
        (["m.loss,1\nstress,2"], "the last line of f0 is 'stress,2'"),
        (["m.loss stress\n1 2\n\nstress m.loss\n20 10\n"], "Another table begins at 'stress m"),
        (["1", "2"], "none of f0, f1 holds"),
    ],
)
def test_a_file_that_lacks_an_output_is_a_failure_that_says_why(texts, words):
    with pytest.raises(RunFailedError, match=words):
        read(*texts)


def test_a_log_keeps_only_its_end_and_no_split_character(monkeypatch):
    monkeypatch.setattr(logs, "MAX_LOG_BYTES", 64)
    monkeypatch.setattr(logs, "_CHUNK_BYTES", 16)
    text, sizes = "€" * 1000 + "\rloss 1.5", []

    class Pipe(BytesIO):
        def read(self, size):
            sizes.append(os.fstat(file.fileno()).st_size)
            return super().read(size)

    with TemporaryFile() as file:
        logs.Log(Pipe(text.encode()), file).join()
        assert logs.tail(file, 64) == "€" * 18 + "\nloss 1.5"
        assert file.seek(0, os.SEEK_END) == 64 < max(sizes) < 128
