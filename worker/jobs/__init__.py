"""What a job is, and how it is shown. Nothing here uses Redis."""
