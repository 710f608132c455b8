"""The commands `ask` and `tell`, which serve an external job through a spreadsheet."""
