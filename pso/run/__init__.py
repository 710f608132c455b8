"""The ask-and-tell loop that drives an algorithm from a plan to a result."""
