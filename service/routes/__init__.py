"""The API's routes, with one blueprint for each resource."""
