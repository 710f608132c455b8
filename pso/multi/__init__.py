"""Several objectives: the front that a run keeps, its measures, and the swarm that seeks it."""
