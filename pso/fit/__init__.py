"""The standard errors of a fit: the points that measure them, and what follows from those."""
