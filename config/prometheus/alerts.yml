groups:
  - name: gammaproxy
    rules:
      - alert: GammaproxyDown
        expr: up{job="gammaproxy"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer."}
      - alert: GammaproxyDiskDegraded
        expr: gammaproxy_disk_degraded == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot write its disk, so it stores nothing."}
      - alert: GammaproxyDamagedObjects
        expr: increase(gammaproxy_disk_errors_total{cause=~"damaged-.*"}[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has found damage in its store."}
      - alert: GammaproxyOriginsFailing
        expr: >-
          sum by (instance) (rate(gammaproxy_upstream_errors_total[10m]))
          / sum by (instance) (rate(gammaproxy_requests_total{outcome!="hit"}[10m])) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over a quarter of {{ $labels.instance }}'s requests to origins fail."}
      - alert: GammaproxyOutOfDescriptors
        expr: increase(gammaproxy_accept_pauses_total[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "New clients of {{ $labels.instance }} wait for file descriptors."}
      - alert: GammaproxyDroppingLogLines
        expr: increase(gammaproxy_access_log_dropped_lines_total[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "The access log of {{ $labels.instance }} is losing lines."}
      - alert: GammaproxyWouldGainFromSpace
        expr: >-
          gammaproxy_estimated_byte_hit_ratio{capacity_factor="2"}
          - ignoring (capacity_factor) gammaproxy_estimated_byte_hit_ratio{capacity_factor="1"} > 0.1
        for: 6h
        labels: {severity: info}
        annotations: {summary: "Twice the space would give {{ $labels.instance }} 10 more points of bytes."}
