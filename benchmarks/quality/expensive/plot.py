"""Draws the win rates, with a panel for each peer and a row for each kind of problem."""

from collections.abc import Mapping, Sequence
from io import StringIO

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from pso.types import Array


def draw(rates: Mapping[str, Array], peers: Sequence[str], budgets: Sequence[int]) -> str:
    """Return an SVG. Each kind of problem has a win rate for each peer and budget."""
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    panels, table = figure.subplots(1, len(peers), sharey=True), np.array(list(rates.values()))
    for index, (panel, peer) in enumerate(zip(panels, peers, strict=True)):
        panel.axvspan(-0.05, 0.5, color="0.93", linewidth=0)
        for column, (budget, marker) in enumerate(zip(budgets, "oD", strict=True)):
            rows = np.arange(len(rates)) + 0.3 * column - 0.15
            panel.plot(table[:, index, column], rows, marker, label=f"{budget} evaluations")
        panel.axhline(0.5, color="0.6", linewidth=0.8)
        panel.set(title=f"against {peer}", xlim=(-0.05, 1.05), xticks=[0, 0.5, 1])
    panels[0].set(yticks=range(len(rates)), yticklabels=list(rates), ylim=(len(rates) - 0.5, -0.5))
    figure.supxlabel("The win rate of auto. In the shaded half, the peer is better.", fontsize=10)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    svg = StringIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "pso"}):
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return svg.getvalue()
