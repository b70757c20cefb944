apiVersion: 1
providers:
  - name: halt-gateway
    type: file
    options:
      path: /etc/grafana/dashboards
