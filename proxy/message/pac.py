"""The proxy auto-configuration file, for browsers and desktops."""

import json

from proxy.common.values import Address

PAC_PATHS = (b"/proxy.pac", b"/wpad.dat")
PAC_MEDIA_TYPE = "application/x-ns-proxy-autoconfig"
_SCRIPT = """function FindProxyForURL(url, host) {
    if (isPlainHostName(host) || dnsDomainIs(host, ".localhost") || /^127\\.[0-9.]+$/.test(host)) {
        return "DIRECT";
    }
    return %s;
}
"""


def pac_file(proxy: Address) -> str:
    return _SCRIPT % json.dumps(f"PROXY {proxy}")
