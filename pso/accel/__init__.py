"""Optional numba kernels, which replace the numpy functions that take most of a run's time."""
