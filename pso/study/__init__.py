"""Studies: problems × variants × seeds, and what their results say."""
