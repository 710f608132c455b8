"""Combinations of features through the API. See `tests/support/combinations.py`."""

import pytest

from tests.support.checkpoints import from_another_release
from tests.support.combinations import Campaign, told_value


class JobCampaign(Campaign):
    def __init__(self, seed, api, redis):
        super().__init__(seed)
        self.api, self.redis = api, redis
        problem, stop = self.scenario.problem | {"external": {}}, {"max_evaluations": self.budget}
        self.job = self.api.submit({"problem": problem, "stop": stop, **self.scenario.fields})
        self.api.settle()

    def post(self, route, body, method="POST"):
        """Skip the check against the OpenAPI document, which costs more than the call."""
        path = f"{self.job['links']['self']}/{route}".rstrip("/")
        response = self.api.client.open(path, method=method, json=body)
        assert response.status_code == 200, response.json
        if self.rng.random() < 0.7:  # Otherwise the next request comes before the worker.
            self.api.settle()
        return response.json

    def hand_out(self):
        self.api.settle()
        leased = self.post("ask", {"count": self.budget})
        return dict(zip(leased["ids"], leased["points"], strict=True))

    def report(self, point_id, outputs, **more):
        body = {"values": [told_value(outputs)], "constraints": [outputs["constraints"]], **more}
        assert self.post("tell", {"ids": [point_id], **body})["accepted"] == [point_id]

    def report_history(self, rows):
        points, constraints = ([row[name] for row in rows] for name in ("point", "constraints"))
        values = list(map(told_value, rows))
        self.post("tell", {"points": points, "values": values, "constraints": constraints})

    def report_correction(self, point_id, outputs):
        changes = outputs and {"value": told_value(outputs), "constraints": outputs["constraints"]}
        self.patch_row(point_id, (changes or {}) | {"excluded": not outputs})

    def patch_row(self, point_id, changes):
        (row,) = [row for row in self.rows() if row["id"] == point_id]
        self.post(f"evaluations/{row['sequence']}", changes, "PATCH")

    def report_discard(self, point_id):
        assert self.post("release", {"ids": [point_id], "discard": True})["accepted"] == [point_id]

    def rows(self):
        return self.api.client.get(self.job["links"]["evaluations"]).json["rows"]

    def stop_reason(self):
        self.api.settle()
        job = self.api.backend.jobs.get(self.job["id"])
        if job.error:
            assert job.error["code"] == "no_valid_point"
            return "max_evaluations"
        return job.ended and (job.result or {}).get("stop_reason", job.status)

    def outcome(self):
        rows = self.api.rows(self.job, "evaluations", "limit=1000")
        assert {row["id"] for row in rows if row.get("excluded")} == self.excluded
        logged = [(row["id"], row["point"], row["value"]) for row in rows if row["id"] is not None]
        assert logged == [(i, row["point"], row["value"]) for i, row in self.told.items()]
        if not self.api.backend.jobs.get(self.job["id"]).result:
            return None
        result = self.api.get(self.job["links"]["result"]).json
        warnings = self.api.client.get(self.job["links"]["self"]).json["warnings"]
        trace = self.api.rows(self.job, "trace")
        return {"best_id": None, **result, "trace": trace, "warnings": warnings}

    def actions(self):
        actions, reason = [*super().actions(), self.upgrade_the_service], self.stop_reason()
        actions += [self.correct_a_point] if self.told else []
        if reason:
            return [*actions, self.go_further] if reason == "max_evaluations" else actions
        return [*actions, self.cancel_and_resume, self.tell_as_made, self.change_the_job]

    def another_point(self):
        """It may be out of bounds."""
        point = self.rng.choice(self.scenario.grid)
        self.forgotten.append(point := point | {"a": self.rng.choice([point["a"], 4])})
        return point

    def correct_a_point(self):
        point_id, _ = self.changing_row()
        self.told[point_id]["point"] = point = self.another_point()
        self.patch_row(point_id, {"point": point})

    def tell_as_made(self):
        self.ask()
        self.out.remove(point_id := self.rng.choice(sorted(self.out)))
        self.forgotten.append(self.sent[point_id])
        outputs = self.scenario.evaluate(point := self.another_point(), point_id)
        self.told[point_id] = {"point": point, **outputs}
        self.report(point_id, outputs, points=[point], as_made=True)

    def change_the_job(self):
        """The points that are out stay so, whatever `parallel` becomes."""
        self.ask()
        self.budget += self.rng.choice([0, 2])
        if self.scenario.variant != "hv_mopso":
            self.parallel = self.rng.choice([self.parallel, 1, 3])
        self.post(
            "", {"stop": {"max_evaluations": self.budget}, "parallel": self.parallel}, "PATCH"
        )

    def upgrade_the_service(self):
        if saved := self.redis.get(key := f"pso:job:{self.job['id']}:checkpoint"):
            self.redis.set(key, from_another_release(saved))

    def cancel_and_resume(self):
        self.ask()
        assert self.api.cancel(self.job)["status"] == "cancelled"
        self.check_result()
        for point_id in sorted(self.out)[: self.rng.randint(0, 2)]:
            self.tell(point_id)
        self.resume(self.rng.choice([0, 3]))

    def go_further(self):
        self.check_result()
        self.resume(5)

    def resume(self, more):
        self.budget, self.out = self.budget + more, set()
        response = self.api.resume(self.job, stop={"max_evaluations": self.budget})
        assert response.status_code == 202, response.json
        self.api.settle()


@pytest.mark.parametrize("seed", range(1000, 1030))
def test_a_job_keeps_its_promises_with_any_features_and_in_any_order(seed, api, redis):
    JobCampaign(seed, api, redis).play()
