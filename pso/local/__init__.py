"""Strategies that improve on one point."""
