"""The driver of a callback job, which posts points to the user's evaluator."""
