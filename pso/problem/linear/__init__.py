"""Linear constraints. Points are repaired to satisfy them, so that no evaluation is wasted."""
