"""Calling users' servers: their evaluators for values, and their webhooks with news."""
