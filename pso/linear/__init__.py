"""Linear constraints, which the run keeps by itself, so that no evaluation is spent on them."""
