"""Loads the compiled loop in a worker, without holding up any job."""

import multiprocessing
import os
import signal
from threading import Thread

from pso.accel import dispatch


def load_loop_in_background() -> None:
    """Jobs go on by single steps meanwhile, which give the same bits."""
    if dispatch.has_kernels():
        Thread(target=_load_loop, name="loop", daemon=True).start()


def _load_loop() -> None:
    if dispatch.load_loop(may_compile=False):
        return
    # In this process, the compiler would hold the GIL for most of twenty seconds.
    compiler = multiprocessing.get_context("spawn").Process(target=_fill_cache, daemon=True)
    compiler.start()
    compiler.join()
    if compiler.exitcode == 0:
        dispatch.load_loop(may_compile=True)  # it is cached now, unless nothing can be written


def _fill_cache() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the worker ends this process when it stops
    os.nice(19)
    dispatch.use_with_loop()
