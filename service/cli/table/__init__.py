"""Reads `--history` from a table, as a spreadsheet or the service has saved it."""
