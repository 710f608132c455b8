"""The variants and benchmarks that a request may name."""

from flask import Blueprint, Response

from pso.algorithms.catalogue import VARIANTS, Variant
from pso.benchmarks.catalogue import BENCHMARKS, Benchmark, problem_spec
from pso.schema.views import Problem
from pso.types import Document
from service.schemas import replies
from service.schemas.queries import CatalogueQuery
from service.web.openapi import Operation
from service.web.responses import page_response

blueprint = Blueprint("catalogues", __name__, url_prefix="/v1")


@blueprint.get("/variants")
@Operation({200: replies.VariantPage}, CatalogueQuery(), public=True)
def list_variants(limit: int, after: int) -> Response:
    """List the variants, with their parameters"""
    return _page(list(map(_variant, VARIANTS.values())), limit, after)


@blueprint.get("/benchmarks")
@Operation({200: replies.BenchmarkPage}, CatalogueQuery(), public=True)
def list_benchmarks(limit: int, after: int) -> Response:
    """List the benchmark functions"""
    return _page(list(map(_benchmark, BENCHMARKS.values())), limit, after)


def _page(rows: list[Document], limit: int, after: int) -> Response:
    end = after + limit
    return page_response(rows[after:end], end if end < len(rows) else None)


def _variant(variant: Variant) -> Document:
    return {
        "name": variant.name,
        "aliases": variant.aliases,
        "summary": variant.summary,
        "reference": variant.reference,
        "parameters": {parameter.name: parameter.describe() for parameter in variant.parameters},
        "single_objective": variant.algorithm is not None,
        "multi_objective": variant.multi_objective is not None,
        "max_dimensions": variant.max_dimensions,
        "caveat": variant.caveat,
    }


def _benchmark(benchmark: Benchmark) -> Document:
    outputs = problem_spec(Problem.of({"benchmark": benchmark.name})).outputs
    return {
        "name": benchmark.name,
        "aliases": benchmark.aliases,
        "formula": benchmark.formula,
        "bounds": benchmark.bounds(benchmark.dimensions),
        "dimensions": benchmark.dimensions,
        "min_dimensions": benchmark.min_dimensions,
        "max_dimensions": benchmark.max_dimensions,
        "objectives": [each.goal for each in outputs.goals],
        "variables": benchmark.variables or None,
        "constraints": ["<="] * outputs.constraints,
        "minimum": benchmark.known_minimum(benchmark.dimensions),
    }
