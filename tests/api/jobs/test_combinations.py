"""Combinations of features through the API. See `tests/support/combinations.py`."""

import pytest

from tests.support.checkpoints import from_another_release
from tests.support.combinations import Campaign


class JobCampaign(Campaign):
    def __init__(self, seed, api, redis):
        super().__init__(seed)
        self.api, self.redis = api, redis
        problem, stop = self.scenario.problem | {"external": {}}, {"max_evaluations": self.budget}
        self.job = self.api.submit({"problem": problem, "stop": stop, **self.scenario.fields})
        self.work()

    def work(self):
        while self.api.tasks:
            self.api.work()

    def post(self, route, body):
        """Skip the check against the OpenAPI document, which costs more than the call."""
        response = self.api.client.post(self.job["links"][route], json=body)
        assert response.status_code == 200, response.json
        self.work()
        return response.json

    def hand_out(self):
        leased = self.post("ask", {"count": self.budget})
        return dict(zip(leased["ids"], leased["points"], strict=True))

    def report(self, point_id, outputs):
        body = {"values": [outputs["value"]], "constraints": [outputs["constraints"]]}
        assert self.post("tell", {"ids": [point_id], **body})["accepted"] == [point_id]

    def report_history(self, rows):
        names = {"points": "point", "values": "value", "constraints": "constraints"}
        self.post("tell", {name: [row[member] for row in rows] for name, member in names.items()})

    def stop_reason(self):
        job = self.api.backend.jobs.get(self.job["id"])
        if job.error:
            assert job.error["code"] == "no_valid_point"
            return "max_evaluations"
        return job.ended and (job.result or {}).get("stop_reason", job.status)

    def outcome(self):
        rows = self.api.rows(self.job, "evaluations", "limit=1000")
        logged = [(row["id"], row["point"], row["value"]) for row in rows if row["id"] is not None]
        assert logged == [(i, row["point"], row["value"]) for i, row in self.told.items()]
        if not self.api.backend.jobs.get(self.job["id"]).result:
            return None
        result = self.api.get(self.job["links"]["result"]).json
        return {"best_id": None, **result, "trace": self.api.rows(self.job, "trace")}

    def actions(self):
        actions, reason = [*super().actions(), self.upgrade_the_service], self.stop_reason()
        if reason == "max_evaluations":
            return [*actions, self.go_further]
        return actions if reason else [*actions, self.cancel_and_resume]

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
        self.work()


@pytest.mark.parametrize("seed", range(1000, 1020))
def test_a_job_keeps_its_promises_with_any_features_and_in_any_order(seed, api, redis):
    JobCampaign(seed, api, redis).play()
