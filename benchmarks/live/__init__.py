"""Benchmarks of the whole service, each against a `pso-service up` of its own."""
