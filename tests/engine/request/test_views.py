import pytest

from pso.schema.views import Request

DOCUMENT = {
    "problem": {"variables": [{"name": "x", "type": "real", "min": 0, "max": 1}]},
    "stop": {"max_evaluations": 10},
    "seed": 3,
}


@pytest.mark.parametrize(
    "changes", [{"stop": {"target": 1.0}}, {"stop": None}, {"seed": None, "unknown": 1}]
)
def test_replacing_fields_gives_the_view_of_the_changed_document(changes):
    assert Request.of(DOCUMENT).replace(**changes) == Request.of(DOCUMENT | changes)


def test_replacing_a_field_does_not_parse_the_others_again():
    request = Request.of(DOCUMENT)
    assert request.replace(seed=4).problem is request.problem
