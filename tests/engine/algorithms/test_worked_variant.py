"""The variant that docs/guides/contributing.md adds, as it stands there."""

from pso.algorithms.catalogue import VARIANTS, Variant
from pso.algorithms.swarm.swarm import Swarm
from pso.api import solve
from pso.run.plan import Plan
from tests.support.jobs import plan
from tests.support.manual import blocks


def test_the_manuals_new_variant_solves_the_sphere(monkeypatch):
    rule, entry = blocks("docs/guides/contributing.md", "python")
    names = {"__name__": __name__, "Variant": Variant, "Swarm": Swarm}
    exec(rule, names)
    variant = eval(entry, names)
    monkeypatch.setitem(VARIANTS, variant.name, variant)

    defaults = {parameter.name: parameter.default for parameter in variant.parameters}
    assert defaults["spread"] == 1
    usual = plan(
        {"problem": {"benchmark": "sphere", "dimensions": 3}, "variant": "ldiw", "seed": 0}
    )
    request = usual.request.replace(variant=variant.name, parameters=defaults)
    assert solve(Plan(request)).best_value < 1e-20
