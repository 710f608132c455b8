"""What can be learned from the evaluations of a run."""
