"""The schemas of the API's request bodies, query strings and responses."""
