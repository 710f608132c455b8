import pytest

from benchmarks.limits import LIMITS, measure
from pso.variants import VARIANTS

# One row a variant. benchmarks/limits.py runs them all.
QUICK = [limit for limit in LIMITS if limit.shift and limit.benchmark == "rastrigin"]


@pytest.mark.parametrize("limit", QUICK, ids=lambda limit: limit.variant)
def test_a_variant_reaches_the_median_of_a_correct_one(limit):
    assert measure(limit) <= limit.at_most


def test_every_variant_from_a_paper_has_a_limit():
    published = {name for name, variant in VARIANTS.items() if variant.reference}
    assert published == {limit.variant for limit in QUICK}
