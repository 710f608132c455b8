"""The evaluations from which importance is estimated.

The sample is the first 512, and 256 more each time that their number doubles. Early ones cover more
of the space. The choice goes by id, so a job's log and an in-process run give the same sample.
"""

from collections.abc import Iterator

MAX_VARIABLES = 200
_DENSE_BITS = 9


def sampled(first: int, stop: int) -> Iterator[int]:
    """Yield the sampled numbers of this range. Ids and rows of history are numbered apart."""
    number = first
    while (number := next_sampled(number)) < stop:
        yield number
        number += 1


def next_sampled(number: int) -> int:
    """Return the first sampled number from this one on."""
    stride = 1 << max(number.bit_length() - _DENSE_BITS, 0)
    return number + -number % stride
