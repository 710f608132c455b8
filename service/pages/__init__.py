"""The dashboard: rendered here, with one small script that keeps it live."""
