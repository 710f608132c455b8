"""A search estimator for scikit-learn, which takes the place of `RandomizedSearchCV`."""

from pso.integrations.extras import require

require("sklearn", "scikit-learn", (1, 9))

from pso.integrations.sklearn.search import PsoSearchCV  # noqa: E402

__all__ = ["PsoSearchCV"]
