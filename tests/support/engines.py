from contextlib import contextmanager

from pso import fast


@contextmanager
def using(engine):
    assert fast.use(engine == "numba") == (engine == "numba"), "install the `fast` extra"
    try:
        yield
    finally:
        fast.use()
