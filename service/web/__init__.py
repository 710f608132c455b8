"""What all routes share: authentication, bodies, errors, long polling and OpenAPI."""
