"""A sampler for Optuna: `optuna.create_study(sampler=PsoSampler())`."""

from pso.integrations.extras import require

require("optuna", "Optuna", (5, 0))

from pso.integrations.optuna.sampler import PsoSampler  # noqa: E402

__all__ = ["PsoSampler"]
