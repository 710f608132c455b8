"""Jobs and their store, shared by the API and the workers. Uses no framework."""
