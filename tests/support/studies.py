"""Shortcuts for studies, through the `api` fixture."""

STUDIES = "/v1/studies"
STUDY = {
    "problems": [{"benchmark": "sphere", "dimensions": 2}],
    "variants": ["ldiw", "random"],
    "runs": 3,
    "stop": {"max_evaluations": 200},
    "seed": 1,
}


def submit(api, request=STUDY):
    response = api.post(request, STUDIES)
    assert response.status_code == 202, response.json
    return response.json


def solve(api, request=STUDY):
    return api.finish(submit(api, request))


def runs(api, study):
    return api.rows(study, "runs")


def job_for(request, row):
    """Return the job request that repeats a run. The study must not rename its variants."""
    problem = dict(request["problems"][row["problem"]])
    variants = [{"variant": v} if isinstance(v, str) else v for v in request["variants"]]
    (variant,) = (each for each in variants if each["variant"] == row["variant"])
    stop = problem.pop("stop", request["stop"])
    return {"problem": problem, **variant, "stop": stop, "seed": row["seed"]}
