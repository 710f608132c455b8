import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from pso import checkpoint
from pso.errors import CheckpointError
from pso.migrations import FORMAT
from pso.run.loop import Run
from tests.support.jobs import FOR_FRONTS, FOR_ONE_OBJECTIVE, budget_for, plan

SAVED = checkpoint.dump({"x": np.arange(6.0).reshape(2, 3), "rng": np.random.default_rng(0)})


@pytest.mark.parametrize("length", [0, 3, 20, len(SAVED) - 1])
def test_a_truncated_checkpoint_is_reported_as_damaged(length):
    with pytest.raises(CheckpointError, match="damaged"):
        checkpoint.load(SAVED[:length])


def test_a_checkpoint_from_a_later_release_is_refused_by_its_version():
    with pytest.raises(CheckpointError, match="format 9"):
        checkpoint.load(SAVED.replace(b'"version": %d' % FORMAT, b'"version": 9'))


DTYPES = st.sampled_from(["<f8", ">f8", "<i8", "?"])


@given(st.lists(arrays(DTYPES, array_shapes(min_dims=0, min_side=0))), st.floats(allow_nan=False))
def test_arrays_and_numbers_come_back_bit_for_bit(given_arrays, number):
    views = [array.T for array in given_arrays]
    (*restored, same), _ = checkpoint.load(checkpoint.dump([*views, number]))
    assert same.hex() == number.hex()
    for before, after in zip(views, restored, strict=True):
        assert (after.dtype, after.shape) == (before.dtype, before.shape)
        assert after.tobytes() == before.tobytes()


@given(st.integers(0, len(SAVED) - 1), st.binary(min_size=1, max_size=8))
def test_damage_anywhere_raises_only_checkpoint_error(offset, junk):
    try:
        state, _ = checkpoint.load(SAVED[:offset] + junk + SAVED[offset + len(junk) :])
    except CheckpointError:
        return
    assert len(state) == 2


@given(
    case=st.sampled_from(
        [
            *(("ackley", name) for name in FOR_ONE_OBJECTIVE),
            *(("zdt1", name) for name in FOR_FRONTS),
        ]
    ),
    dimensions=st.integers(2, 6),
    budget=st.integers(1, 600),
    seed=st.integers(0, 2**53 - 1),
    breaks=st.sets(st.integers(0, 15)),
)
def test_a_run_restored_at_any_batches_ends_in_the_same_state(
    case, dimensions, budget, seed, breaks
):
    problem = {"benchmark": case[0], "dimensions": dimensions}
    stop = {"max_evaluations": budget_for(case[1], budget)}
    if case[1] == "auto" and budget > 30:  # past its opening, which takes as long as `gp`
        stop["max_evaluations"] += 600
    planned = plan({"problem": problem, "variant": case[1], "stop": stop, "seed": seed})

    def finish(restored_at):
        run, batch = Run(planned), 0
        while not run.stop_reason:
            run = Run(planned, run.save()) if batch in restored_at else run
            run.tell(planned.benchmark(run.propose()))
            batch += 1
        return run.save()

    assert finish(breaks) == finish(())
