"""The optimizers. Each proposes batches of positions and learns from their scores."""
