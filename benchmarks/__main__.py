"""The entry point of all benchmarks: python -m benchmarks NAME [OPTIONS]. It lists the names."""

import runpy
import sys

# Each is imported only when it is run, because most need libraries that the others do not.
BENCHMARKS = {
    "speed": ("speed", "The engine's speed, against pygmo and pyswarms."),
    "quality": ("quality", "How good the answers of `auto` are, against other solvers."),
    "papers": ("papers", "The five papers' tables, and the limits that each variant must reach."),
    "cma": ("cma_peer", "The evaluations that `cma_es` needs, against the `cma` package."),
    "upgrade": ("upgrade", "Whether an earlier release's traces and stored jobs are kept."),
    "overhead": ("overhead", "What the service adds to the engine's time and memory."),
    "faults": ("live.fault_run", "Whether jobs survive crashes, failovers and power cuts."),
    "slow-calls": ("live.slow_calls", "Whether slow calls use all their concurrency."),
    "farm": ("live.farm", "How busy a `parallel` job keeps an evaluator."),
    "evaluators": ("live.evaluators", "What a run's folder costs, and how busy `Job.serve` is."),
    "existing": ("live.existing", "A large history, and an evaluator that crashes in a region."),
    "page-load": ("live.page_load", "How soon the page of a large job loads."),
    "model-jobs": ("live.model_jobs", "Whether the service stays quick while jobs fit models."),
    "studies": ("live.studies", "How much studies delay an ordinary job."),
    "refusals": ("live.refusals", "How fast oversized input is refused."),
    "memory": ("live.memory", "The workers' peak memory."),
    "capacity": ("live.capacity", "What each kind of work costs the store."),
}


def main() -> None:
    if len(sys.argv) > 1 and sys.argv[1] in BENCHMARKS:
        module, _ = BENCHMARKS[sys.argv.pop(1)]
        runpy.run_module(f"benchmarks.{module}", run_name="__main__", alter_sys=True)
        return
    print("Usage: python -m benchmarks NAME [OPTIONS]. The manual has the methods.\n")
    for name, (_, summary) in BENCHMARKS.items():
        print(f"  {name:12} {summary}")
    sys.exit(2 if sys.argv[1:] not in ([], ["-h"], ["--help"]) else 0)


if __name__ == "__main__":
    main()
