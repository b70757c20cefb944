# The gateway with Mosquitto, Prometheus and Grafana, reachable from this machine only. See docs/guides/deployment.md.
name: halt-gateway

x-service: &service
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local  # It rotates; the default does not.

services:
  gateway:
    <<: *service
    build:
      context: ..
      dockerfile: docker/Dockerfile
    init: true
    stop_grace_period: 30s
    depends_on: [mosquitto]
    ports: ["127.0.0.1:8750:8750"]
    volumes:
      - ./gateway.toml:/etc/halt-gateway/gateway.toml:ro
      - gateway:/var/lib/halt-gateway

  # It needs no volume: the gateway publishes its state again whenever it connects.
  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ../config/mosquitto-local.conf:/mosquitto/config/mosquitto.conf:ro

  # Started by `--profile shm`. A container that reads the table mounts `halts:/run/halt-bridge:ro`.
  bridge:
    <<: *service
    profiles: [shm]
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: bridge shm --path /run/halt-bridge/halts --broker mqtt://mosquitto:1883
    depends_on: [mosquitto]
    healthcheck:
      disable: true  # The image's own asks the gateway's HTTP port.
    volumes:
      - halts:/run/halt-bridge

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../config/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    <<: *service
    image: grafana/grafana:12.1.0
    depends_on: [prometheus]
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD to a password for Grafana's admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/halt-gateway.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/prometheus.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/halt-gateway.yml:ro
      - ../config/grafana-dashboard.json:/etc/grafana/dashboards/halt-gateway.json:ro
      - grafana:/var/lib/grafana

volumes:
  gateway:
  halts:
    driver_opts: {type: tmpfs, device: tmpfs, o: "uid=10001,gid=10001,mode=0755,size=64m"}
  prometheus:
  grafana:
