"""Fetching values from a user's evaluator."""
