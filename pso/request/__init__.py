"""Validates requests, with the same defaults and errors for `pso.minimize` and the HTTP API."""
