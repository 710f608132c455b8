"""The HTTP client that calls users' evaluators and webhooks."""
