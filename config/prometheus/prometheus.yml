global:
  scrape_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: gammaproxy
    static_configs:
      # Each node's admin address. This is the one in compose.yaml.
      - targets: ["gammaproxy:9128"]
