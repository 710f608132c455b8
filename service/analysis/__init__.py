"""What the API and the pages work out from a job's stored evaluations."""
