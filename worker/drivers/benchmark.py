"""The driver of a benchmark job, whose points the worker evaluates itself."""

from worker.drivers.base import RunDriver

# Asking after every iteration whether the slice is over would slow the run down.
_CHECK_SECONDS = 0.005


class BenchmarkDriver(RunDriver):
    def advance(self) -> None:
        run, check_at = self.run, 0.0
        while not run.stop_reason:
            run.advance_benchmark(lambda: self.seconds)
            if not run.stop_reason and (seconds := self.seconds) >= check_at:
                if self.slice_is_over:
                    return self.release()
                check_at = seconds + _CHECK_SECONDS
        return self.finish()
