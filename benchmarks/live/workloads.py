"""The requests for timing the service. They run `ldiw`, by default on Rastrigin in 30 variables."""

from pso.types import Document

PROBLEM = {"benchmark": "rastrigin", "dimensions": 30}


def job(evaluations: int) -> Document:
    stop = {"max_evaluations": evaluations}
    return {"problem": PROBLEM, "variant": "ldiw", "stop": stop, "seed": 0}


def study(runs: int, evaluations: int) -> Document:
    stop = {"max_evaluations": evaluations}
    return {"problems": [PROBLEM], "variants": ["ldiw"], "runs": runs, "stop": stop, "seed": 0}


def callback_job(callback: str | Document, variables: int, evaluations: int) -> Document:
    problem = {"callback": callback, "bounds": [[-5, 5]] * variables}
    return job(evaluations) | {"problem": problem}


TINY, FIVE_MILLION, ENDLESS = job(200), job(5_000_000), job(10**9)
