"""What a worker does for a study."""
