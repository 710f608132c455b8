"""The particle swarm, and the small parts that its variants are made of."""
