"""`pso-service evaluate` and `run`, which run the user's program once for each point."""
