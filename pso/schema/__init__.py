"""Building blocks for requests: fields, forms, messages, parameters and typed views."""
