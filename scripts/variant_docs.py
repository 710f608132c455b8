"""Rewrites the parameters, references and caveats in docs/variants.md from the declarations.

Run: python -m scripts.variant_docs
"""

import json
from collections import Counter

from pso.algorithms.catalogue import VARIANTS, Variant
from pso.request.schemas import BASELINES, FUNCTIONS
from pso.schema.parameters import Parameter
from scripts.markdown import DOCS, rewrite, table

PAGE = DOCS / "variants.md"
# A parameter that at least this many variants declare identically goes into one shared table.
_COMMON = 5

Meaning = tuple[str, str, str]  # A parameter's name, range and description.


def parts() -> dict[str, str]:
    counts = Counter(_meaning(p) for variant in VARIANTS.values() for p in variant.parameters)
    common = [meaning for meaning, count in counts.items() if count >= _COMMON]
    names = [[name.upper(), f"`{json.dumps(to)}`"] for name, to in (BASELINES | FUNCTIONS).items()]
    return {
        "common parameters": table(["Parameter", "Range", "Meaning"], common),
        "baselines": table(["In a paper", "Here"], names),
        **{name: _entry(variant, common) for name, variant in VARIANTS.items()},
    }


def _entry(variant: Variant, common: list[Meaning]) -> str:
    shared = [p for p in variant.parameters if _meaning(p) in common]
    own = [p for p in variant.parameters if p not in shared]
    rows = [[name, _default(p), *rest] for p in own for name, *rest in [_meaning(p)]]
    paragraphs = [
        shared and f"Defaults: {', '.join(f'`{p.name}` {_default(p)}' for p in shared)}.",
        own and table(["Parameter", "Default", "Range", "Meaning"], rows),
        variant.caveat and f"Caveat: {variant.caveat}",
        variant.reference and f"Source: {variant.reference}",
    ]
    return "\n\n".join(str(paragraph) for paragraph in paragraphs if paragraph)


def _meaning(parameter: Parameter) -> Meaning:
    entry = parameter.describe()
    allowed = entry["range"]
    if entry["type"] in ("choice", "boolean"):
        words = ", ".join(f"`{str(choice).lower()}`" for choice in allowed)
    else:
        low, high = allowed
        words = f"{entry['type']}, " + (f"from {low:g}" if high is None else f"{low:g} to {high:g}")
    return f"`{parameter.name}`", words, entry["description"]


def _default(parameter: Parameter) -> str:
    match parameter.default:
        case None:
            return "–"
        case str() | bool() as word:
            return f"`{str(word).lower()}`"
        case tuple() as schedule:
            return json.dumps(schedule)
        case number:
            return f"{number:.4g}"


if __name__ == "__main__":
    rewrite(PAGE, parts())
