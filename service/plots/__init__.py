"""Plots, by matplotlib's object API. It is slow to import, so a process waits for its first."""
