"""Combinations of features through `pso.Optimizer`. See `tests/support/combinations.py`."""

import pickle
from operator import methodcaller

import pytest

import pso
from tests.support.checkpoints import from_another_release
from tests.support.combinations import Campaign, told_value


def returned(outputs):
    value, constraints = told_value(outputs), outputs["constraints"]
    return (value, constraints) if constraints else value


class OptimizerCampaign(Campaign):
    def __init__(self, seed):
        super().__init__(seed)
        self.optimizer, self.calls, self.was_upgraded = self.new_optimizer(), [], False

    def new_optimizer(self):
        scenario = self.scenario
        return pso.Optimizer(**scenario.problem, **scenario.fields, max_evaluations=self.budget)

    def call(self, name, *arguments, **keywords):
        self.calls.append(methodcaller(name, *arguments, **keywords))
        return self.calls[-1](self.optimizer)

    def hand_out(self):
        return dict(self.call("ask", self.budget))

    def report(self, point_id, outputs):
        self.call("tell", point_id, returned(outputs))

    def report_correction(self, point_id, outputs):
        self.call(*(("correct", point_id, returned(outputs)) if outputs else ("exclude", point_id)))

    def report_discard(self, point_id):
        self.call("discard", point_id)

    def report_history(self, rows):
        self.call("add", rows)

    def stop_reason(self):
        return self.optimizer.stop_reason

    def outcome(self):
        try:
            result = self.optimizer.result()
        except pso.NoValidPointError:
            return None
        return vars(result) | {
            "trace": result.trace,
            "estimate_importance": None,
            "estimate_outputs": None,
            "rows": result.rows,
            "row_reader": None,
        }

    def actions(self):
        self.check_result()
        copies = [self.save_and_load, self.load_in_a_later_release, self.pickle_and_unpickle]
        return [
            *super().actions(),
            *copies,
            *[self.change_slots, self.add_pending] * bool(self.parallel),
        ]

    def check_result(self):
        super().check_result()
        if outcome := self.outcome():
            rows = {row["id"]: (row["point"], "excluded" in row) for row in outcome["rows"]}
            assert rows == {i: (row["point"], i in self.excluded) for i, row in self.told.items()}

    def change_slots(self):
        self.parallel = self.rng.choice([1, 3])
        self.call("update", parallel=self.parallel)

    def add_pending(self):
        self.ask()
        (row,), scenario = self.scenario.rows(1, self.rng.random()), self.scenario
        has_room = len(self.sent) < self.budget and not self.stop_reason()
        if has_room and scenario.allows(row["point"]) and not scenario.repeatability:
            ((point_id, point),) = self.call("add_pending", [row["point"]])
            assert point_id not in self.sent
            self.sent[point_id] = point
            self.out.add(point_id)

    def pickle_and_unpickle(self):
        self.optimizer = pickle.loads(pickle.dumps(self.optimizer))

    def save_and_load(self):
        self.optimizer, self.out = pso.Optimizer.load(self.optimizer.save()), set()

    def load_in_a_later_release(self):
        before, self.out, self.was_upgraded = self.outcome(), set(), True
        self.optimizer = pso.Optimizer.load(from_another_release(self.optimizer.save()))
        after = self.outcome()
        if after and self.forgotten:  # The restart may find that a correction contradicts a repeat.
            found = [text for text in after["warnings"] if "gave different values" in text]
            after["warnings"] = [
                x for x in after["warnings"] if x in before["warnings"] or x not in found
            ]
        assert after == before

    def finish(self):
        super().finish()
        is_changed = self.forgotten or self.discarded or self.scenario.has_invalid_points
        if self.scenario.repeatability == "noisy" and not is_changed:
            result = self.optimizer.result()
            assert result.front[0]["repeats"] if result.front else result.repeats
        may_differ = self.scenario.variant in ("auto", "gp") or self.scenario.polish
        if not (self.was_upgraded and may_differ):
            self.check_that_saving_changed_nothing()

    def check_that_saving_changed_nothing(self):
        outcome, self.optimizer = self.outcome(), self.new_optimizer()
        for call in self.calls:
            assert dict(call(self.optimizer) or ()).items() <= self.sent.items()
        assert self.outcome() == outcome


@pytest.mark.parametrize("seed", [*range(150), 622])
def test_an_optimizer_keeps_its_promises_with_any_features_and_in_any_order(seed):
    OptimizerCampaign(seed).play()
