"""Certificates and TLS for the hosts that are intercepted."""
