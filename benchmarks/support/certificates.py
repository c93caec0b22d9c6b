"""One CA for a run. It vouches for the origin, and the proxies intercept with it."""

import ssl

import trustme

TLS_HOST = "localhost"


class Certificates:
    def __init__(self, folder):
        self.ca, self.ca_key, self.site = folder / "ca.pem", folder / "ca.key", folder / "site.pem"
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca)
        authority.private_key_pem.write_to_path(self.ca_key)
        authority.issue_cert(TLS_HOST).private_key_and_cert_chain_pem.write_to_path(self.site)

    def interception_flags(self):
        signing = ("--ca-cert", self.ca, "--ca-key", self.ca_key)
        return ("--intercept", TLS_HOST, "--upstream-ca", self.ca, *signing)

    def client_context(self):
        return ssl.create_default_context(cafile=self.ca)

    def server_context(self):
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain(self.site)
        return context
