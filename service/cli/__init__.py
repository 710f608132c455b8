"""The `pso-service` command."""
