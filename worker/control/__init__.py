"""Ending and resuming jobs and studies, which both the API and the workers do."""
