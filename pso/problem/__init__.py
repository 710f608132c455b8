"""What is optimized: the variables, the outputs, the constraints, and which point is better."""
