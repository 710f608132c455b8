from contextlib import contextmanager

from pso.accel import dispatch


@contextmanager
def using(engine):
    """Run the block with the engine "numpy" or "numba", then go back to the default."""
    assert dispatch.use(engine == "numba") == (engine == "numba"), "install the `fast` extra"
    try:
        yield
    finally:
        dispatch.use()
