"""Pareto fronts: the archive of a run, how it is thinned, and its quality indicators."""
