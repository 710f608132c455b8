"""Studies, which run problems × variants × seeds and compare the results."""
