"""The usual names of fields in CSV, JSON and W3C logs, and the role of each."""

import re
from collections.abc import Sequence
from functools import lru_cache

# The first that a file has is used. Letter case and punctuation do not count.
NAMES = {
    "key": """key url request_url full_url cs_uri request_uri ClientRequestURI uri cs_uri_stem
        cs_uri_path RequestPath request_target path url_path uri_path url_original
        httpRequest.requestUrl http_url cache_key object_id obj_id object obj resource file filename
        link page item item_id content_id""",
    "request": "request request_line http_request",
    "query": "cs_uri_query query_string query args url_query uri_query",
    "host": """x_host_header cs_host http_host RequestHost ClientRequestHost authority vhost
        virtual_host url_domain domain server_name host hostname s_sitename""",
    "method": """method request_method cs_method http_method ClientRequestMethod verb
        http_request_method httpRequest.requestMethod""",
    "status": """status status_code sc_status DownstreamStatus response_code http_status
        response_status http_response_status_code EdgeResponseStatus httpRequest.status
        http_status_code http_code response code""",
    "size": """size body_bytes_sent bytes sc_bytes bytes_sent DownstreamContentSize response_size
        response_bytes size_bytes size_in_bytes object_size obj_size file_size body_bytes body_size
        content_size sent_bytes bytes_out reply_size response_length http_response_body_bytes
        EdgeResponseBytes httpRequest.responseSize bytes_transferred response_body_size
        resp_body_size resp_bytes resp_size payload_size content_length length len""",
    "time": """StartUTC time timestamp ts msec time_iso8601 time_local start_time datetime
        EdgeStartTimestamp event_time unix_time epoch time_ms timestamp_ms clock_time real_time
        created_at""",
    "date": "date",
    "referrer": """referrer referer http_referer http_referrer cs_referer request_referer
        request.headers.Referer""",
    "latency": """latency request_time time_taken duration response_time elapsed latency_ms
        duration_ms response_time_ms request_time_ms time_taken_ms elapsed_ms""",
    "client": """client client_ip c_ip remote_addr remote_ip ClientHost request.client_ip
        request.remote_ip remote_host ip""",
    "content range": """content_range sent_http_content_range sc_content_range
        resp_headers.Content-Range downstream_Content-Range""",
    "range": "range http_range cs_range request_range request.headers.Range byte_range",
    "range start": "sc_range_start",
    "range end": "sc_range_end",
    "whole length": """sc_content_len sent_http_content_length resp_headers.Content-Length
        downstream_Content-Length""",
    "cache result": "x_edge_result_type upstream_cache_status cache_status",
    "Windows error": "sc_win32_status",
    "Envoy flags": "response_flags",
}
_PUNCTUATION = re.compile(r"[\W_]+")
_MAX_LENGTH = 100


def plain(name: str) -> str:
    return _PUNCTUATION.sub("", name[:_MAX_LENGTH].lower())


_ROLES = {
    plain(name): (role, rank)
    for role, names in NAMES.items()
    for rank, name in enumerate(names.split())
}


@lru_cache(maxsize=4096)
def role_of(name: str) -> tuple[str, int] | None:
    """With the name's rank among those of its role."""
    return _ROLES.get(plain(name))


def places_of(names: Sequence[str]) -> dict[str, int]:
    """Where each role is among the names."""
    found = sorted((*role, place) for place, name in enumerate(names) if (role := role_of(name)))
    best = {role: place for role, _, place in reversed(found)}
    if "date" in best and "time" not in best:
        best["time"] = best.pop("date")
    return {role: best[role] for role in NAMES if role in best}
