"""Local searches, and the tests that tell which of them suits an objective."""
