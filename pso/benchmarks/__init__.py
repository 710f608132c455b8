"""Named test problems with known optima."""
