# GAMMAPROXY_ADMIN_TOKEN=$(openssl rand -hex 16) docker compose up -d
#
# The ports are published on loopback. For other machines, put a private address in its place.
services:
  gammaproxy:
    build: .
    restart: unless-stopped
    environment:
      GAMMAPROXY_ADMIN_TOKEN: ${GAMMAPROXY_ADMIN_TOKEN:-}
    ports: ["127.0.0.1:3128:3128", "127.0.0.1:9128:9128"]
    volumes: ["cache:/var/cache/gammaproxy"]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./config/prometheus:/etc/prometheus:ro", "metrics:/prometheus"]

volumes:
  cache:
  metrics:
