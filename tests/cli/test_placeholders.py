"""The text in which a program gets a point: in its arguments and in templates."""

import re
from math import isclose

import click
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from pso.api.keywords import plan_of
from service.cli.evaluate.numbers import argument_text, template_text
from service.cli.evaluate.placeholders import Placeholders, Template, check_placeholders

REALS = st.floats(allow_nan=False, allow_infinity=False, min_value=-1e308, max_value=1e308)
EVERYDAY_REALS = st.builds(lambda x, power: x * 10.0**power, st.floats(-9, 9), st.integers(-22, 22))


def check(variables, text, reads_stdin=False):
    plan, _ = plan_of({"variables": variables})
    check_placeholders(
        plan.problem, Placeholders(plan.problem.codec.labels).find(text), [text], reads_stdin
    )


@pytest.mark.parametrize(
    ("value", "argument", "template"),
    [
        (-5e-05, "-0.00005", "-0.00005"),
        (2.0, "2.0", "2.0"),
        (0.1 + 0.2, "0.30000000000000004", "0.30000000000000004"),
        (3.809798614480301e-06, "0.000003809798614480301", "0.00000380979861448"),
        (1.2345678901234567e-07, "0.00000012345678901234566", "0.000000123456789012"),
        (-1.2345678901234567e-07, "-0.00000012345678901234566", "-1.2345678901235e-07"),
        (1e-15, "0.000000000000001", "0.000000000000001"),
        (1e20, "100000000000000000000.0", "1.0e+20"),
        (1e-21, "1.0e-21", "1.0e-21"),
        (7, "7", "7"),
        (True, "true", "true"),
        ("1e-05", "1e-05", "1e-05"),
        ([1, "ü"], '[1, "ü"]', '[1, "ü"]'),
    ],
)
def test_the_text_of_a_value(value, argument, template):
    assert (argument_text(value), template_text(value)) == (argument, template)


@given(REALS | EVERYDAY_REALS)
def test_an_argument_is_exact_and_a_template_fits_twenty_characters(value):
    argument, text = argument_text(value), template_text(value)
    assert float(argument) == value
    assert ("e" in argument) == (value != 0 and not 1e-20 <= abs(value) <= 1e20)
    assert len(text) <= 20
    assert isclose(yaml.safe_load(text), value, rel_tol=5.1e-12)
    assert text == argument or len(argument) > 20 or "e" in argument


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_template_keeps_its_encoding_its_line_ends_and_its_other_braces(tmp_path, encoding):
    text = "° {a}{b:4d}\r\nc={c}\r\n${a} {} {a: {a}} {a:.1e}"
    (source := tmp_path / "deck.inp").write_bytes(text.encode(encoding))
    Template.read(source).write(tmp_path / "copy", Placeholders("abc"), {"a": 1e-5, "b": 3})
    filled = "° 0.00001   3\r\n${a} {} {a: 0.00001} 1.0e-05"
    assert (tmp_path / "copy").read_bytes() == filled.encode(encoding)


@pytest.mark.parametrize(
    ("variable", "spec", "fault"),
    [
        ({"min": 0, "max": 1}, ".3f", None),
        ({"min": 0, "max": 1}, ".2f", "thousandth of its range.*`step`"),
        ({"min": 0, "max": 1, "step": 0.05}, ".2f", None),
        ({"min": 0.001, "max": 1, "step": 0.01}, ".1f", "thousandth"),
        ({"min": 1000, "max": 1001}, ".5e", "thousandth"),
        ({"min": 1e-6, "max": 9e-6}, "12.6e", None),
        ({"min": 1e-6, "max": 1, "scale": "log"}, ".4f", "as 0.0000,"),
        ({"min": 1e-6, "max": 1, "scale": "log"}, ".2e", None),
        ({"min": 0, "max": 1}, "d", "does not suit this real variable"),
        ({"min": 0, "max": 1}, "%", "does not read as a number"),
        ({"min": 0, "max": 1}, "99999999f", "at most 999"),
        ({"type": "integer", "min": 1, "max": 99}, "08d", None),
        ({"type": "integer", "min": 1, "max": 99}, "o", "thousandth"),
        ({"type": "boolean"}, "d", None),
        ({"choices": ["bar", "beam"]}, "<8", None),
        ({"choices": ["bar", "beam"]}, ".1s", "two choices the same text"),
        ({"choices": ["bar", 2]}, ".2f", "does not suit"),
        ({"choices": [0.25, 0.5]}, ".1f", "0.25 as 0.2"),
    ],
)
def test_a_format_is_refused_if_the_program_would_get_another_value(variable, spec, fault):
    arguments = [{"name": "x", **variable}], f"{{x:{spec}}}"
    if fault is None:
        check(*arguments)
        return
    with pytest.raises(click.ClickException, match=f"{re.escape(arguments[1])}.*{fault}"):
        check(*arguments)


def test_a_command_that_names_a_variable_must_name_all_that_can_vary():
    variables = [
        {"name": name, "min": 1, "max": top} for name, top in zip("xyz", [2, 2, 1], strict=True)
    ]
    check(variables, "{x} {y}")
    check(variables, "${x}")
    check(variables, "{x}", reads_stdin=True)
    with pytest.raises(click.ClickException, match=r"has \{y}, .*\$\{y} is left alone.*--stdin"):
        check(variables, "{x} ${y}")
