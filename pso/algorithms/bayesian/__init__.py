"""Bayesian optimization: a Gaussian process decides where to evaluate next."""
