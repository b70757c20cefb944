# Scrapes a gateway on this machine. The alerts and the dashboard expect the job's name.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: halt-gateway
    static_configs:
      - targets: ["127.0.0.1:8750"]
    # If the gateway has a read token:
    # authorization:
    #   credentials_file: /etc/prometheus/halt-gateway-token

# To be told of alerts, and not only to see them:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]
