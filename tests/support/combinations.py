"""A stateful property test over combinations of features. Its invariants are the docs' promises.

A new feature joins it as a field of `Scenario` or as an action, with the promise that it makes.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import product
from random import Random

import numpy as np

ACTIONS = 16  # A campaign has so many random actions, and then finishes its run.
ARCHIVE_SIZE = 100
GRID = range(4)
SWARMS = "ldiw", "dpso", "fips", "hv_mopso"


@dataclass(frozen=True)
class Scenario:
    variant: str
    budget: int
    seed: int
    parallel: int | None
    repeatability: str | None  # "noisy", "deterministic" or neither
    is_front: bool
    is_discrete: bool
    has_conditions: bool
    has_constraint: bool
    has_linear_constraint: bool
    has_invalid_points: bool
    polish: bool
    history_rows: int
    initial_points: int
    is_periodic: bool
    keeps_constraints: bool  # whether an invalid point still has its constraint value
    is_fit: bool
    has_size: bool  # whether the constraint has two values

    @classmethod
    def draw(cls, seed):
        rng = Random(seed)
        variant = rng.choice(["auto", "auto", "auto", "gp", "cma_es", "random", *SWARMS])
        flags = [rng.random() < 0.4 for _ in range(7)]
        flags[0] = variant == "hv_mopso" or (flags[0] and variant in ("auto", "gp", "random"))
        flags[-1] &= not flags[0]
        # The tests shorten the opening of `auto` on the largest budget.
        is_cheap = variant != "gp" and not (variant == "auto" and flags[2])
        budgets = [9, 20, 310] if variant == "auto" else [9, 37, 90]
        budget = rng.choice(budgets if is_cheap else [9, 16])
        parallel = None if variant == "hv_mopso" else rng.choice([None, None, 1, 4])
        repeatability = rng.choice([None, "noisy", "deterministic"])
        counts = rng.choice([0, 0, 2, 9]), rng.choice([0, 0, 1, 6])
        further = rng.random() < 0.4 and not (flags[1] or flags[4]), rng.random() < 0.6
        further += rng.random() < 0.35 and not flags[0], rng.random() < 0.4
        return cls(variant, budget, seed, parallel, repeatability, *flags, *counts, *further)

    @property
    def problem(self):
        numbers = {"min": 0, "max": 3} | ({"type": "integer"} if self.is_discrete else {})
        variables = [{"name": name, **numbers} for name in "ab"]
        if self.is_periodic:
            variables[1] |= {"max": 3.5, "periodic": True}
        if self.has_conditions:
            variables += [{"name": "kind", "choices": ["x", "y"]}]
            variables += [{"name": "c", "when": {"kind": "x"}, **numbers}]
        problem = {"variables": variables, "objectives": ["minimize", "maximize"][: self.width]}
        if self.has_constraint:
            problem["constraints"] = [{"name": "g", "max": 0, "size": 2} if self.has_size else "<="]
        if self.is_fit:
            del problem["objectives"]
            problem["fit"] = [{"name": "y", "observed": [0, 0, 0, 0, None]}]
        if self.has_linear_constraint:
            problem["linear_constraints"] = [{"coefficients": {"a": 1, "b": 1}, "max": 4}]
        return problem | ({self.repeatability: True} if self.repeatability else {})

    @property
    def width(self):
        return 1 + self.is_front

    @property
    def fields(self):
        """The fields of the request beside `problem` and `stop`."""
        fields = {"variant": self.variant, "seed": self.seed, "parallel": self.parallel}
        fields |= {"polish": self.polish, "history": self.rows(self.history_rows, self.seed)}
        fields["initial_points"] = Random(self.seed).sample(self.grid, self.initial_points)
        fields["parameters"] = {"swarm_size": 5} if self.variant in SWARMS else {}
        return {name: value for name, value in fields.items() if value or name == "seed"}

    @property
    def grid(self):
        """The allowed points at whole numbers, which are all points of a discrete problem."""
        branches = [{"kind": "y"}, *({"kind": "x", "c": c} for c in GRID)]
        cells = product(GRID, GRID, branches if self.has_conditions else [{}])
        return [point for a, b, more in cells if self.allows(point := {"a": a, "b": b, **more})]

    def rows(self, count, seed):
        """Return rows of history, some of which are out of bounds."""
        rng = Random(seed)
        points = [
            x | {"a": rng.choice([x["a"]] * 4 + [4])} for x in rng.choices(self.grid, k=count)
        ]
        rows = [{"point": point, **self.evaluate(point, rng.random())} for point in points]
        # In a fit, some rows have only their sum.
        return [row | {"series": None} if rng.random() < 0.4 else row for row in rows]

    def allows(self, point):
        numbers = [value for name, value in point.items() if name not in ("kind", "b")]
        numbers += [0 if self.is_periodic and 0 <= point["b"] < 3.5 else point["b"]]
        names = {"a", "b"} | ({"kind"} if self.has_conditions else set())
        return (
            point.keys() == names | ({"c"} if point.get("kind") == "x" else set())
            and all(0 <= x <= 3 and (isinstance(x, int) or not self.is_discrete) for x in numbers)
            and not (self.has_linear_constraint and point["a"] + point["b"] > 4 + 1e-9)
        )

    def evaluate(self, point, draw):
        """The minimum lies outside each constraint. `draw` seeds the noise."""
        a, b = point["a"], point["b"]
        constraints = self.constraints(a - 2.4)
        if self.has_invalid_points and (b < 0.7 or a < 0.2):
            return {"value": None, "constraints": constraints if self.keeps_constraints else None}
        noise = Random(draw).gauss(0, 0.1) if self.repeatability == "noisy" else 0
        if self.is_fit:
            return self.fitted([a - 3.7, b - 1.9, point.get("c", 0) - 1.2, noise], constraints)
        cost = (a - 3.7) ** 2 + (b - 1.9) ** 2 + (point.get("c", 0) - 1.2) ** 2 + noise
        return {"value": [cost, b - a] if self.is_front else cost, "constraints": constraints}

    def constraints(self, value):
        return [value, -1.0][: 1 + self.has_size] if self.has_constraint else None

    def fitted(self, residuals, constraints):
        value, series = float(np.square(residuals).sum()), {"y": [*residuals, None]}
        return {"value": value, "series": series, "constraints": constraints}


def told_value(outputs):
    """Return what an evaluator gives as the value, which in a fit is the series."""
    return outputs.get("series") or outputs["value"]


def rank(row):
    """Return what decides between valid rows: the violation, and then values to minimize."""
    values = np.atleast_1d(row["value"])
    return max([0, *(row["constraints"] or [])]), *(values * [1, -1][: len(values)])


def beats(first, second):
    (violation, *values), (other_violation, *others) = rank(first), rank(second)
    if violation or other_violation:
        return violation < other_violation
    return values != others and all(np.less_equal(values, others))


class Campaign(ABC):
    """Acts on a run in a seeded random order, and keeps its own record of what the run was told."""

    def __init__(self, seed):
        self.scenario, self.rng = Scenario.draw(seed), Random(f"actions {seed}")
        self.budget, self.history = self.scenario.budget, self.scenario.fields.get("history", [])
        self.given = [row["point"] for row in self.history]
        self.sent, self.out, self.told = {}, set(), {}
        self.parallel, self.excluded, self.discarded = self.scenario.parallel, set(), set()
        self.forgotten = []  # A deterministic run may propose these points again.
        print(self.scenario)  # pytest shows this, and the actions, if the test fails.

    @abstractmethod
    def hand_out(self):
        """Return the points that are not yet out, by id."""

    @abstractmethod
    def report(self, point_id, outputs): ...

    @abstractmethod
    def report_history(self, rows): ...

    @abstractmethod
    def report_correction(self, point_id, outputs):
        """Replace a value and restore its row, or with no `outputs` exclude the row."""

    @abstractmethod
    def report_discard(self, point_id): ...

    @abstractmethod
    def stop_reason(self): ...

    @abstractmethod
    def outcome(self):
        """Return the fields of the result with its trace, or None if no point was valid."""

    def actions(self):
        """Return what may happen next."""
        corrections = [self.correct, self.exclude] if self.told else []
        if self.stop_reason():
            return corrections
        return [*[self.evaluate_some] * 5, self.add_history, self.discard, *corrections]

    def play(self):
        for _ in range(ACTIONS):
            print((action := self.rng.choice(self.actions())).__name__, len(self.told))
            action()
        self.finish()

    def evaluate_some(self):
        self.evaluate(self.rng.choice([1, 2, 5, self.budget // 3]))

    def evaluate(self, count):
        while count and not self.stop_reason():
            self.ask()
            assert self.out, "a run that has not ended has a point to evaluate"
            self.tell(self.rng.choice(sorted(self.out)))
            count -= 1

    def add_history(self):
        self.report_history(rows := self.scenario.rows(self.rng.randint(1, 3), self.rng.random()))
        self.history = self.history + rows

    def correct(self):
        """The new value is the true one, an invalid one, or a typo that beats all others."""
        point_id, point = self.changing_row()
        outputs = self.scenario.evaluate(point, point_id)
        if (kind := self.rng.choice(["true", "invalid", "typo"])) != "true":
            typo = [-9.0 - point_id, 9.0] if self.scenario.is_front else -9.0 - point_id
            constraints = self.scenario.constraints(-1.0)
            outputs = {"value": typo if kind == "typo" else None, "constraints": constraints}
            if kind == "typo" and self.scenario.is_fit:
                outputs = self.scenario.fitted([1e-3 / (point_id + 1), 0, 0, 0], constraints)
        self.told[point_id] = {"point": point, **outputs}
        self.excluded.discard(point_id)
        self.report_correction(point_id, outputs)

    def exclude(self):
        point_id, _ = self.changing_row()
        self.excluded.add(point_id)
        self.report_correction(point_id, None)

    def changing_row(self):
        """The latest rows are chosen more often, since they may not have been counted yet."""
        point_id = self.rng.choice(list(self.told)[self.rng.choice([0, -2]) :])
        self.forgotten.append(point := self.told[point_id]["point"])
        return point_id, point

    def discard(self):
        self.ask()
        self.out.remove(point_id := self.rng.choice(sorted(self.out)))
        self.discarded.add(point_id)
        self.report_discard(point_id)

    def ask(self):
        scenario, out_before = self.scenario, len(self.out)
        for point_id, point in self.hand_out().items():
            assert scenario.allows(point)
            assert point_id not in {*self.out, *self.told, *self.discarded}
            if point_id not in self.sent:
                self.check_new(point)
            assert self.sent.setdefault(point_id, point) == point
            self.out.add(point_id)
        assert len(self.sent) <= self.budget + len(self.discarded)
        assert len(self.out) <= max(self.parallel or self.budget, out_before)

    def check_new(self, point):
        if self.scenario.repeatability == "deterministic":
            assert point in self.forgotten or point not in [*self.sent.values(), *self.given]
        # Without `deterministic`, a point may have been pending twice when it was discarded.
        if self.scenario.repeatability == "deterministic" or not self.scenario.is_discrete:
            is_repeat = point in [row["point"] for row in (*self.told.values(), *self.history)]
            assert is_repeat or point not in [self.sent[point_id] for point_id in self.discarded]

    def tell(self, point_id):
        outputs = self.scenario.evaluate(self.sent[point_id], point_id)
        self.out.remove(point_id)
        self.told[point_id] = {"point": self.sent[point_id], **outputs}
        self.report(point_id, outputs)

    def finish(self):
        self.evaluate(self.budget)
        assert self.stop_reason() in ("max_evaluations", "exhausted", "converged")
        self.check_result()
        if self.stop_reason() == "max_evaluations":
            assert sorted({*self.told, *self.discarded}) == list(range(len(self.sent)))
            lost = len(self.discarded) if self.scenario.repeatability == "noisy" else 0
            assert self.budget - lost <= len(self.told) <= self.budget  # No repeat is replaced.
        else:
            assert self.scenario.repeatability == "deterministic" or self.discarded
        if self.stop_reason() == "exhausted":
            known = [row["point"] for row in (*self.told.values(), *self.history)]
            known += [self.sent[point_id] for point_id in self.discarded] + self.forgotten
            assert all(point in known for point in self.scenario.grid)

    def check_result(self):
        own = [row for i, row in self.told.items() if i not in self.excluded]
        rows = [*own, *(row for row in self.history if not self.is_overruled(row, own))]
        valid = [x for x in rows if x["value"] is not None and self.scenario.allows(x["point"])]
        if (result := self.outcome()) is None:
            assert not valid
            return
        assert result["evaluations"] == len(self.told)
        spent = [row["evaluations"] for row in result["trace"]]
        assert spent == sorted(spent)
        if self.told and self.stop_reason():
            assert spent[-1] == len(self.told)
        if not (self.history or self.scenario.is_front or self.scenario.repeatability == "noisy"):
            self.check_best_values(result["trace"])
        if self.scenario.is_fit:
            self.check_fit(result)
        best = {"point": result["best_point"], "value": result["best_value"], **result}
        for row in result["front"] if self.scenario.is_front else [best | {"id": best["best_id"]}]:
            self.check_best({"value": row.get("values"), "constraints": []} | row, valid)

    def check_fit(self, result):
        """The series are the best point's, and each null standard error has its warning."""
        fit, point = result["fit"], result["best_point"]
        if not result.get("repeats") and (rmse := fit["rmse"]["y"]) is not None:
            assert np.isclose(4 * rmse**2, result["best_value"])
        for name, error in fit["standard_errors"].items():
            is_explained = any(repr(name) in warning for warning in result["warnings"])
            assert (error is None) == (is_explained or name not in point)

    def is_overruled(self, row, own):
        fresh = [x for x in own if x["point"] == row["point"] and x["value"] is not None]
        return bool(fresh) and self.scenario.repeatability != "noisy"

    def check_best_values(self, trace):
        best, so_far = None, [None]
        for point_id, row in self.told.items():
            counts = point_id not in self.excluded and self.scenario.allows(row["point"])
            if counts and row["value"] is not None and (not best or rank(row) < rank(best)):
                best = row
            so_far.append(best and best["value"])
        assert [row["best_value"] for row in trace] == [so_far[row["evaluations"]] for row in trace]

    def check_best(self, best, valid):
        """The result is an evaluation, or under noise the mean of some, and nothing beats it."""
        assert best["id"] is None or self.told[best["id"]]["point"] == best["point"]
        at_point = [row for row in valid if row["point"] == best["point"]]
        if repeats := best.get("repeats"):
            values = [row["value"] for row in at_point]
            assert len(values) >= repeats
            assert (np.min(values, 0) - 1e-12 <= best["value"]).all()
            assert (np.max(values, 0) + 1e-12 >= best["value"]).all()
            return
        assert rank(best) in map(rank, at_point)
        # A full archive may drop a point, and a single draw does not count once repeats have begun.
        is_thinned = self.scenario.is_front and len(valid) > ARCHIVE_SIZE
        if not (is_thinned or self.scenario.repeatability == "noisy"):
            assert not any(beats(row, best) for row in valid)
