"""CMA-ES, as a variant of its own and as a stage of `auto`."""
