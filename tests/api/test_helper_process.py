"""The process that draws plots for an API process."""

import gc
import multiprocessing

import pytest

from pso.errors import NotEnoughDataError
from service.analysis.evaluations import importance
from service.analysis.helper import HelperPool
from tests.support.jobs import EXTERNAL, store_job
from worker.control.preview import is_quick


def test_it_passes_errors_on_is_replaced_when_killed_and_ends_with_its_owner(settings, backend):
    helper, job = HelperPool(settings, 10), store_job(backend, EXTERNAL)
    with pytest.raises(NotEnoughDataError, match="at least 8"):
        helper.call(importance, job, 0)
    (first,) = multiprocessing.active_children()
    first.kill()
    first.join()
    assert helper.call(is_quick, job) is True
    (second,) = multiprocessing.active_children()
    del helper
    gc.collect()  # the error's traceback refers to it
    second.join(30)
    assert second.exitcode == 0
