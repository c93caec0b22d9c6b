"""The settings that nginx has both as the origin and as a peer."""

_SETTINGS = """
daemon off; master_process {master}; pid {folder}/pid; error_log {folder}/errors;
events {{ worker_connections 30000; }}
worker_rlimit_nofile 40000;
http {{
    sendfile on; tcp_nopush on; keepalive_requests 100000000;
    client_body_temp_path {folder}/t; proxy_temp_path {folder}/t; fastcgi_temp_path {folder}/t;
    uwsgi_temp_path {folder}/t; scgi_temp_path {folder}/t;
    {rest}
}}
"""


def nginx_command(folder, master, rest):
    (folder / "nginx.conf").write_text(_SETTINGS.format(folder=folder, master=master, rest=rest))
    return ["nginx", "-e", folder / "errors", "-c", folder / "nginx.conf"]
