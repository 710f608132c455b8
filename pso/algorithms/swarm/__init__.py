"""The single-objective particle swarm, and the parts that its variants are made of."""
