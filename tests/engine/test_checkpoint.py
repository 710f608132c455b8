import numpy as np
import pytest

from pso import checkpoint
from pso.errors import CheckpointError

SAVED = checkpoint.dump({"x": np.arange(6.0).reshape(2, 3), "rng": np.random.default_rng(0)})


@pytest.mark.parametrize("length", [0, 3, 20, len(SAVED) - 1])
def test_a_cut_checkpoint_is_reported_as_damaged(length):
    with pytest.raises(CheckpointError, match="damaged"):
        checkpoint.load(SAVED[:length])


def test_a_checkpoint_from_a_later_release_is_refused_by_its_version():
    with pytest.raises(CheckpointError, match="format 9"):
        checkpoint.load(SAVED.replace(b'"version": 1', b'"version": 9'))
