# From the repository's root: docker build -f docker/Dockerfile -t halt-gateway .
FROM python:3.11-slim-bookworm AS build
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
WORKDIR /src
COPY requirements.lock ./
RUN python -m venv /opt/halt-gateway && /opt/halt-gateway/bin/pip install --no-cache-dir -r requirements.lock
COPY pyproject.toml hatch_build.py README.md LICENSE ./
COPY haltstate haltstate
COPY feeds feeds
COPY gateway gateway
RUN /opt/halt-gateway/bin/pip install --no-cache-dir --no-deps . && /opt/halt-gateway/bin/pip check \
    && /opt/halt-gateway/bin/halt-gateway --version | grep 'scanner: native'

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin halt-gateway \
    && install -d -o halt-gateway -g halt-gateway -m 0750 /var/lib/halt-gateway
COPY --from=build /opt/halt-gateway /opt/halt-gateway
COPY docker/gateway.toml /etc/halt-gateway/gateway.toml
ENV PATH=/opt/halt-gateway/bin:$PATH HALT_GATEWAY_CONFIG=/etc/halt-gateway/gateway.toml
USER 10001:10001
VOLUME /var/lib/halt-gateway
EXPOSE 8750
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:8750/healthz')"]
ENTRYPOINT ["halt-gateway"]
CMD ["run"]
