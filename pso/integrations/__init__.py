"""Brings `pso.Optimizer` into other libraries. Each is imported only with its own integration."""
