"""Rewrites the parameters, references and caveats of the manual's variants from the declarations.

Run: python -m scripts.variant_docs
"""

import json
import re

from pso.algorithms.catalogue import VARIANTS, Variant
from pso.request.schemas import BASELINES, FUNCTIONS
from pso.schema.parameters import Parameter
from scripts.markdown import DOCS, rewrite, table

PAGE = DOCS / "reference" / "variants.md"
# The swarms share the parameters of this one, which go into one table.
_STANDARD = {each.name: each for each in VARIANTS["ldiw"].parameters}
_HEADER = ["Parameter", "Default", "Range", "Meaning"]
_TITLE = re.compile(r"(?<=\(\d{4}\)), [^.]+")

Meaning = tuple[str, str, str]  # A parameter's name, range and description.


def parts() -> dict[str, str]:
    names = [[name.upper(), f"`{json.dumps(to)}`"] for name, to in (BASELINES | FUNCTIONS).items()]
    cited = set[str]()
    return {
        "common parameters": table(_HEADER, map(_row, _STANDARD.values())),
        "baselines": table(["In a paper", "Here"], names),
        **{name: _entry(variant, cited) for name, variant in VARIANTS.items()},
    }


def _entry(variant: Variant, cited: set[str]) -> str:
    """A paper's title is given only the first time that it is `cited`."""
    standard = list(map(_meaning, _STANDARD.values()))
    shared = [each for each in variant.parameters if _meaning(each) in standard]
    own = [each for each in variant.parameters if each not in shared]
    source = _TITLE.sub(
        lambda title: "" if title[0] in cited else title[0], variant.reference or ""
    )
    cited.update(_TITLE.findall(source))
    paragraphs = [
        shared and _differences(shared),
        own and table(_HEADER, map(_row, own)),
        variant.caveat and f"Caveat: {variant.caveat}",
        source and f"Source: {source}",
    ]
    return "\n\n".join(str(paragraph) for paragraph in paragraphs if paragraph)


def _differences(shared: list[Parameter]) -> str:
    other = [f"`{x.name}` {_default(x)}" for x in shared if x.default != _STANDARD[x.name].default]
    absent = [f"`{name}`" for name in _STANDARD if all(each.name != name for each in shared)]
    sentences = [f"Its own defaults: {', '.join(other)}."] * bool(other)
    return " ".join(sentences + [f"It lacks {', '.join(absent)}."] * bool(absent))


def _row(parameter: Parameter) -> list[str]:
    name, *rest = _meaning(parameter)
    return [name, _default(parameter), *rest]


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
