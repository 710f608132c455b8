"""The default algorithm, and `polish`: chains of strategies."""
