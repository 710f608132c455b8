"""The variants and benchmarks that a request may name."""

from flask import Blueprint, Response

from pso.benchmarks.catalogue import BENCHMARKS, Benchmark
from pso.types import Document
from pso.variants import VARIANTS, Variant
from service.operation import Operation
from service.responses import json_response
from service.schemas import replies

blueprint = Blueprint("catalogues", __name__, url_prefix="/v1")


@blueprint.get("/variants")
@Operation({200: replies.Variants}, public=True)
def list_variants() -> Response:
    """List the variants, with their parameters"""
    return json_response({"rows": list(map(_variant, VARIANTS.values()))})


@blueprint.get("/benchmarks")
@Operation({200: replies.Benchmarks}, public=True)
def list_benchmarks() -> Response:
    """List the benchmark functions"""
    return json_response({"rows": list(map(_benchmark, BENCHMARKS.values()))})


def _variant(variant: Variant) -> Document:
    return {
        "name": variant.name,
        "aliases": variant.aliases,
        "summary": variant.summary,
        "reference": variant.reference,
        "parameters": {parameter.name: parameter.describe() for parameter in variant.parameters},
        "multi_objective": False,
        "caveat": variant.caveat,
    }


def _benchmark(benchmark: Benchmark) -> Document:
    return {
        "name": benchmark.name,
        "aliases": benchmark.aliases,
        "formula": benchmark.formula,
        "bounds": benchmark.bounds,
        "dimensions": benchmark.dimensions,
        "min_dimensions": benchmark.min_dimensions,
        "max_dimensions": benchmark.max_dimensions,
        "objectives": ["minimize"],
        "minimum": benchmark.lowest(benchmark.dimensions),
    }
