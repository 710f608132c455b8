"""Filling a command's template, and finding a value in its output."""

import re

import pytest

from pso.problem.outputs import OutputSpec
from service.cli.evaluate.output import RunFailedError, from_last_line, from_match
from service.cli.evaluate.placeholders import Placeholders, Template, write_filled

NAMED = OutputSpec.of([{"name": "m.loss"}], [{"name": "stress", "max": 1}])
LOG = "step 1 loss 9\nstress 4\nstep 2 loss 1.5D-03\ndone on node7\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_template_keeps_its_encoding_its_line_ends_and_its_other_braces(tmp_path, encoding):
    (source := tmp_path / "deck.inp").write_bytes("° {a}{b}\r\nc={c}\r\n${d} {}".encode(encoding))
    (folder := tmp_path / "run").mkdir()
    values = Placeholders(["a", "b", "c"]).values({"a": 1e-7, "b": 3})
    copy = write_filled(Template.read(source), values, folder)
    assert (copy.name, copy.read_bytes()) == ("deck.inp", "° 1e-073\r\n${d} {}".encode(encoding))


@pytest.mark.parametrize(
    ("pattern", "outputs", "observation", "info"),
    [
        (r"loss (\S+)", OutputSpec(), 1.5e-3, None),
        (r"(?<=stress )\d", OutputSpec(), 4, None),
        (r"step (\d) loss (\S+)$", OutputSpec.of(["minimize"], ["<="]), [2, 1.5e-3], None),
        (
            r"loss (?P<m_loss>\S+)|stress (?P<stress>\S+)|on (?P<host>\w+)",
            NAMED,
            [1.5e-3, 4],
            {"host": "node7"},
        ),
    ],
)
def test_each_group_comes_from_its_last_match(pattern, outputs, observation, info):
    for out, err in [(LOG, "loss 7"), ("", LOG)]:
        value = from_match(re.compile(pattern, re.MULTILINE), out, err, outputs)
        assert value == (observation, info, None)


@pytest.mark.parametrize(
    ("pattern", "words"),
    [(r"cost (\d)", "nothing .* 'done on node7'"), (r"loss (?P<m_loss>\S+)", "'stress'")],
)
def test_a_match_that_lacks_an_output_is_a_failure_that_says_so(pattern, words):
    with pytest.raises(RunFailedError, match=words):
        from_match(re.compile(pattern), LOG, "", NAMED)


@pytest.mark.parametrize(
    "line",
    [
        '{"m": {"loss": 1}, "stress": 2, "n": 3}',
        '{"value": 1, "constraints": [2], "info": {"n": 3}}',
    ],
)
def test_a_last_line_gives_its_outputs_by_name_or_by_place(line):
    assert from_last_line(f"{LOG}{line}\n", NAMED) == ([1, 2], {"n": 3}, None)
