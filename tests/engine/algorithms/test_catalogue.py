"""Tests of the catalogue of variants: defaults, documentation, refusals and caveats."""

import pytest

import pso
from pso.algorithms.catalogue import VARIANTS
from pso.request.schemas import BASELINES, FUNCTIONS
from pso.schema.parameters import declared
from scripts import variant_docs
from scripts.markdown import filled
from tests.support.jobs import plan


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=list(VARIANTS))
def test_parts_that_share_a_parameter_agree_on_its_default(variant):
    defaults = {parameter.name: parameter.default for parameter in variant.parameters}
    assert all(defaults.get(name, value) == value for name, _, value in declared(variant))


def test_the_manual_lists_every_variants_current_parameters():
    page = variant_docs.PAGE.read_text("utf-8")
    assert filled(page, variant_docs.parts()) == page, "Run: python -m scripts.variant_docs"


@pytest.mark.parametrize("name", BASELINES)
def test_a_papers_name_for_a_baseline_gets_a_request_that_works(name):
    with pytest.raises(pso.InvalidRequestError, match=f"mean '{BASELINES[name]['variant']}'"):
        pso.minimize("sphere", variant=name.upper().replace("_", "-"))
    assert plan({"problem": {"benchmark": "sphere"}} | BASELINES[name])


def test_de_jongs_functions_are_known_by_his_names():
    with pytest.raises(pso.InvalidRequestError, match=r"mean 'rosenbrock'.*\[-100, 100\]"):
        pso.minimize("De Jong F2")
    assert all(plan({"problem": problem}) for problem in FUNCTIONS.values())


@pytest.mark.parametrize(
    ("benchmark", "options", "words"),
    [
        (
            "kur",
            {"variant": "dpso"},
            "variant: dpso is for one .*: auto, plc_mopso, hv_mopso, gp, random.$",
        ),
        ("sphere", {"variant": "plc_mopso"}, "variant: .* two or more .*: auto, original, ldiw"),
        ("sphere", {"variant": "cma_es", "dimensions": 1001}, "1000 variables.* dpso, nlcpso,"),
        ("sphere", {"variant": "apso", "dimensions": 1001}, "variant: apso takes at most 1000"),
        ("sphere", {"variant": "apso", "parameters": {"swarm_size": 2000}}, "At most 1825"),
        ("kur", {"parameters": {"swarm_size": 10_001}}, "At most 10000 .* several objectives"),
        ("kur", {"variant": "plc_mopso", "parameters": {"topology": "ring"}}, "no such parameter"),
        ("sphere", {"variant": "fips", "parameters": {"c1": 2}}, "no such parameter"),
        ("sphere", {"variant": "fips", "parameters": {"phi": 4}}, "phi: .* from 4.01"),
        ("sphere", {"variant": "extended", "parameters": {"c3": [2, 1]}}, "reaches 3.73"),
        ("sphere", {"variant": "lapso", "parameters": {"d_max": 0.3}}, "d_min: .* above d_max"),
    ],
)
def test_what_a_variant_cannot_run_is_refused_with_the_reason(benchmark, options, words):
    with pytest.raises(pso.InvalidRequestError, match=words):
        pso.minimize(benchmark, **options)


@pytest.mark.parametrize("name", [name for name, variant in VARIANTS.items() if variant.caveat])
def test_a_caveat_is_a_warning_that_names_an_unbiased_alternative(name):
    (warning,) = pso.minimize("sphere", variant=name, max_evaluations=1).warnings
    alternatives = [other for other in VARIANTS if f". {other} has" in warning]
    assert [VARIANTS[other].caveat for other in alternatives] == [None]


@pytest.mark.parametrize("name", ["ldiw", "plcpso_stable", "dvpso_anchored", "lapso_anchored"])
def test_an_unbiased_variant_runs_the_same_wherever_the_origin_is(name):
    def best(offset):
        box, options = [(offset - 4, offset + 4)] * 3, {"max_iterations": 20, "seed": 0}
        found = pso.minimize(lambda x: abs(x - offset - 1).sum(), box, variant=name, **options)
        return found.best_point - offset

    assert best(64) == pytest.approx(best(0))
