"""Plots, drawn with matplotlib's object API. Only `titles` avoids matplotlib's slow import."""
