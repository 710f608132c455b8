"""Reading a request. `pso.minimize` and the HTTP API share it, and so its defaults and errors."""
