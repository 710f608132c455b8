"""Multi-objective particle swarms."""
