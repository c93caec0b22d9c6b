"""The fields of browsers' requests. Each request has a number, which makes its Referer new."""

_BROWSERS = [
    {
        "User-Agent": "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 "
        "(KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
        "Accept": "image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",
        "Accept-Encoding": "gzip, deflate",
        "Accept-Language": "en-GB,en-US;q=0.9,en;q=0.8",
    },
    {
        "User-Agent": "Mozilla/5.0 (X11; Linux x86_64; rv:143.0) Gecko/20100101 Firefox/143.0",
        "Accept": "image/avif,image/webp,image/png,image/svg+xml,image/*;q=0.8,*/*;q=0.5",
        "Accept-Language": "de,en-US;q=0.7,en;q=0.3",
        "Accept-Encoding": "gzip, deflate",
    },
    {
        "Accept": "image/webp,image/avif,image/jxl,image/heic,image/png,image/*;q=0.8,*/*;q=0.5",
        "User-Agent": "Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) AppleWebKit/605.1.15 "
        "(KHTML, like Gecko) Version/18.6 Safari/605.1.15",
        "Accept-Language": "fr-FR,fr;q=0.9",
        "Accept-Encoding": "gzip, deflate",
    },
]


def head_formats(authority, within_tunnel=False):
    """One head of seven fields for each browser, to be filled with a path and a number."""
    target = "%s" if within_tunnel else f"http://{authority}%s"
    last = {
        "Referer": "http://site.test/articles/%d.html",
        "Connection" if within_tunnel else "Proxy-Connection": "keep-alive",
    }
    return [
        f"GET {target} HTTP/1.1\r\nHost: {authority}\r\n"
        + "".join(f"{name}: {value}\r\n" for name, value in (fields | last).items())
        + "\r\n"
        for fields in _BROWSERS
    ]
