"""Scores one choice of classifier and hyperparameters: it reads a point, and prints the log loss.

docs/guides/tuning-a-model.md explains how to run it. It needs scikit-learn.
"""

import json
import sys
from typing import Any

from sklearn.datasets import load_breast_cancer
from sklearn.ensemble import RandomForestClassifier
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler


def classifier(point: dict[str, Any]) -> Any:
    """A point holds only its active variables, so each branch finds exactly its own."""
    if point["model"] == "forest":
        options = {name: point[name] for name in ("min_samples_leaf", "bootstrap")}
        return RandomForestClassifier(30, random_state=0, **options)
    steps = [StandardScaler()]
    if point["kernel"] != "linear":
        options = {name: point[name] for name in ("kernel", "gamma", "degree") if name in point}
        steps.append(Nystroem(random_state=0, **options))
    return make_pipeline(*steps, LogisticRegression(C=point["C"], max_iter=1000))


def log_loss(point: dict[str, Any]) -> float:
    features, labels = load_breast_cancer(return_X_y=True)
    scores = cross_val_score(classifier(point), features, labels, cv=3, scoring="neg_log_loss")
    return -float(scores.mean())


if __name__ == "__main__":
    print(log_loss(json.load(sys.stdin)))
