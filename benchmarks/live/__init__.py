"""Benchmarks of the whole service, each of which starts its own `pso-service up`."""
