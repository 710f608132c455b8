"""The papers' own names for what the catalogues hold under other names or settings."""

import json

from pso.request.wording import squeeze
from pso.types import Document

_HE = {"velocity_limit": 0.25}  # half of the upper bound

# As fields of a request.
BASELINES: dict[str, Document] = {
    "spso": {"variant": "ldiw"},
    "pso_ldiw": {"variant": "ldiw"},
    "pso_tvac": {"variant": "tvac"},
    "iwpso": {"variant": "ldiw", "parameters": {"inertia": [0.95, 0.4, 0.2]}},
    "cfpso": {"variant": "constriction"},
    "gspso": {"variant": "ldiw", "parameters": _HE},
    "lspso": {"variant": "ring", "parameters": _HE},
    "cpso": {"variant": "constriction", "parameters": _HE},
}

# As fields of a problem.
FUNCTIONS: dict[str, Document] = {
    "dejong_f1": {"benchmark": "sphere"},
    "dejong_f2": {"benchmark": "rosenbrock", "dimensions": 2, "bounds": [-100, 100]},
    "penalized": {"benchmark": "penalized_2"},
}


def _advice(equivalents: dict[str, Document], key: str) -> dict[str, str]:
    return {
        squeeze(name): f"Did you mean '{fields[key]}'? Send {json.dumps(fields)}."
        for name, fields in equivalents.items()
    }


# What "did you mean" says to those names.
BENCHMARK_ADVICE = _advice(FUNCTIONS, "benchmark")
VARIANT_ADVICE = _advice(BASELINES, "variant") | dict.fromkeys(
    ["mopso", "ipso"], "Did you mean 'plc_mopso'? Shen (2010) only quotes figures for this one."
)
