FROM python:3.13-slim AS build
COPY pyproject.toml README.md LICENSE /source/
COPY proxy /source/proxy
RUN python -m venv /opt/gammaproxy && /opt/gammaproxy/bin/pip install --no-cache-dir /source

FROM python:3.13-slim
RUN useradd --system --uid 10001 gammaproxy && install -d -o gammaproxy -m 700 /var/cache/gammaproxy
COPY --from=build /opt/gammaproxy /opt/gammaproxy
# Only private networks may use it. The dashboard also needs GAMMAPROXY_ADMIN_TOKEN.
ENV PATH=/opt/gammaproxy/bin:$PATH \
    GAMMAPROXY_LISTEN=0.0.0.0:3128 \
    GAMMAPROXY_ADMIN=0.0.0.0:9128 \
    GAMMAPROXY_ALLOW=10.0.0.0/8,172.16.0.0/12,192.168.0.0/16,fc00::/7 \
    GAMMAPROXY_CACHE_DIR=/var/cache/gammaproxy
USER 10001
VOLUME /var/cache/gammaproxy
EXPOSE 3128 9128
HEALTHCHECK --interval=15s --timeout=5s CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9128); c.request('GET', '/healthz'); assert c.getresponse().status == 200"]
ENTRYPOINT ["gammaproxy"]
CMD ["serve"]
