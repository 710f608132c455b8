"""`auto`, the default algorithm, and `polish`. Both run a sequence of strategies as stages."""
