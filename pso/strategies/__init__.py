"""Algorithms that are not swarms."""
