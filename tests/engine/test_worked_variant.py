"""The variant that docs/architecture.md adds, as it stands there."""

import re

from pso.api import solve
from pso.plan import Plan
from pso.swarm.swarm import Swarm
from pso.variants import VARIANTS, Variant
from scripts.markdown import DOCS
from tests.support.jobs import plan


def test_the_manuals_new_variant_solves_the_sphere(monkeypatch):
    page = (DOCS / "architecture.md").read_text("utf-8")
    rule, entry = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    names = {"__name__": __name__, "Variant": Variant, "Swarm": Swarm}
    exec(rule, names)
    variant = eval(entry, names)
    monkeypatch.setitem(VARIANTS, variant.name, variant)

    defaults = {parameter.name: parameter.default for parameter in variant.parameters}
    assert defaults["spread"] == 1
    usual = plan(
        {"problem": {"benchmark": "sphere", "dimensions": 3}, "variant": "ldiw", "seed": 0}
    )
    request = usual.request | {"variant": variant.name, "parameters": defaults}
    assert solve(Plan(request, default_budget=True)).best_value < 1e-20
