"""Statistical checks that consume runs only until the others cannot change the verdict."""

import numpy as np


def assert_at_least(needed, values, is_good):
    seen = []
    assert _reaches(needed, values, is_good, seen), seen


def assert_median(runs, values, is_good):
    """`is_good` compares with a limit, so a majority of good values makes the median good."""
    seen = []
    assert _reaches(runs // 2 + 1, values, is_good, seen) or is_good(np.median(seen)), seen


def _reaches(needed, values, is_good, seen):
    for value in values:
        seen.append(value)
        if sum(map(is_good, seen)) == needed:
            return True
    return False
