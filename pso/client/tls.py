"""Which servers' certificates are trusted."""

import ssl
from functools import cache


@cache
def tls_context(ca_file: str | None = None) -> ssl.SSLContext:
    """Trust the system's CAs and those in `ca_file`, by the same checks on every Python."""
    context = ssl.create_default_context()
    # Python 3.13 turns the strict checks on, and they refuse a CA made by `openssl req -x509`.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if ca_file:
        context.load_verify_locations(ca_file)
    return context
