# Prometheus alert rules. Each has a section of the same name in docs/guides/runbook.md.
# critical: clients are stale, or may be wrong. warning: a safeguard is gone, or someone should look today.
groups:
  - name: halt-gateway
    rules:
      - alert: HaltGatewayDown
        expr: up{job="halt-gateway"} == 0 or absent(up{job="halt-gateway"})
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: The gateway does not answer
          runbook: docs/guides/runbook.md#haltgatewaydown

      - alert: HaltGatewayRestarting
        expr: changes(halt_gateway_epoch[15m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: The gateway has started {{ $value }} times in 15 minutes
          runbook: docs/guides/runbook.md#haltgatewayrestarting

      - alert: HaltSourceDown
        expr: halt_gateway_source_healthy == 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: Source {{ $labels.source }} is down or has lost messages
          runbook: docs/guides/runbook.md#haltsourcedown

      # The second term catches a gap found at start-up, before the counter was ever scraped at zero.
      - alert: HaltSourceGap
        expr: >
          increase(halt_gateway_source_unfilled_gaps_total[10m]) > 0
          or (halt_gateway_source_unfilled_gaps_total > 0 and on (job, instance) changes(halt_gateway_epoch[10m]) > 0)
        labels: {severity: critical}
        annotations:
          summary: Source {{ $labels.source }} lost messages, which may have held a halt
          runbook: docs/guides/runbook.md#haltsourcegap

      - alert: HaltKernelDrops
        expr: increase(halt_gateway_source_kernel_drops_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The kernel dropped datagrams of source {{ $labels.source }}
          runbook: docs/guides/runbook.md#haltkerneldrops

      - alert: HaltSourceErrors
        expr: increase(halt_gateway_source_errors_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Source {{ $labels.source }} sent something that could not be read
          runbook: docs/guides/runbook.md#haltsourceerrors

      # Feeds that are closed for the night cover nothing either, but they stay healthy.
      - alert: HaltCoverageLost
        expr: >
          halt_gateway_coverage_level == 0
          and halt_gateway_coverage_configured_level > 0
          and on (job, instance) halt_gateway_source_healthy == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: No live source covers {{ $labels.market }} listings
          runbook: docs/guides/runbook.md#haltcoveragelost

      - alert: HaltCoverageDegraded
        expr: >
          (halt_gateway_coverage_level > 0) < halt_gateway_coverage_configured_level
          and on (job, instance) halt_gateway_source_healthy == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.market }} listings are heard only second hand"
          runbook: docs/guides/runbook.md#haltcoveragedegraded

      # A page mends a loss in three to eight minutes. Beyond that, nothing is mending it.
      - alert: HaltCoverageIncomplete
        expr: >
          halt_gateway_coverage_complete == 0
          and halt_gateway_coverage_level > 0
          and on (job, instance) halt_gateway_source_idle == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: A halt of some {{ $labels.market }} listings may have been missed, and strict clients are stopped
          runbook: docs/guides/runbook.md#haltcoverageincomplete

      # Averaged, so that a connection that keeps dropping counts too.
      - alert: HaltBrokerFailing
        expr: avg_over_time(halt_gateway_broker_in_sync[1m]) < 0.75
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: The broker does not hold the current state
          runbook: docs/guides/runbook.md#haltbrokerfailing

      - alert: HaltPublishingSlow
        expr: histogram_quantile(0.5, rate(halt_gateway_received_to_published_seconds_bucket[10m])) > 2.5
        labels: {severity: warning}
        annotations:
          summary: Most changes take seconds to reach the broker
          runbook: docs/guides/runbook.md#haltpublishingslow

      - alert: HaltJournalFailing
        expr: min_over_time(halt_gateway_journal_ok[1m]) == 0
        labels: {severity: critical}
        annotations:
          summary: The journal cannot be written, so a restart could forget halts
          runbook: docs/guides/runbook.md#haltjournalfailing

      - alert: HaltJournalDiskLow
        expr: halt_gateway_journal_free_bytes < 2^30
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The journal's disk has under 1 GiB free
          runbook: docs/guides/runbook.md#haltjournaldisklow

      # The median, because one retroactive halt is late by design.
      - alert: HaltNoticesLate
        expr: >
          histogram_quantile(0.5, rate(halt_gateway_declared_to_received_seconds_bucket{format=~"utp|cta|itch|pillar|pitch|iex|memoir"}[15m])) > 2
          or histogram_quantile(0.5, rate(halt_gateway_declared_to_received_seconds_bucket{format=~"alpaca|databento"}[15m])) > 15
          or histogram_quantile(0.5, rate(halt_gateway_declared_to_received_seconds_bucket{format=~"nasdaq-rss|nyse-csv"}[15m])) > 300
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Halts from source {{ $labels.source }} arrive late
          runbook: docs/guides/runbook.md#haltnoticeslate

      - alert: HaltPauseStuck
        expr: halt_gateway_oldest_pause_seconds > 3600
        labels: {severity: warning}
        annotations:
          summary: A five-minute pause has lasted over an hour
          runbook: docs/guides/runbook.md#haltpausestuck

      - alert: HaltDoubtful
        expr: halt_gateway_doubtful_halts > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: A halt left the public pages and its end has not been found
          runbook: docs/guides/runbook.md#haltdoubtful

      # The least over all sources, because one slow feed is no clock fault.
      - alert: HaltClockSkew
        expr: abs(min by (job, instance) (halt_gateway_source_clock_skew_seconds)) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The gateway's clock is over a second from the markets'
          runbook: docs/guides/runbook.md#haltclockskew

      - alert: HaltConfigNotApplied
        expr: halt_gateway_config_reload_ok == 0 or halt_gateway_config_needs_restart > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The gateway is not running the configuration that it was asked to reload
          runbook: docs/guides/runbook.md#haltconfignotapplied
