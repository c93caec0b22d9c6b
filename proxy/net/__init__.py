"""Sockets and TLS, for clients and origins alike. Nothing here knows of HTTP."""
