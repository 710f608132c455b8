"""The dashboard: pages rendered on the server, and one small script that keeps them live."""
