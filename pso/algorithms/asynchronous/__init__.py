"""The algorithms of a `parallel` run, which propose and observe one point at a time."""
