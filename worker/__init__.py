"""Celery workers, which advance jobs a slice at a time."""
