"""`pso-service up`, which runs the store, the API and the workers as child processes."""
