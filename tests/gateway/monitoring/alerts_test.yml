# For `promtool test rules`. Each case has gateway "bad", which must alert, and "good", which comes close and must not.
rule_files: [../../../config/alerts.yml]
evaluation_interval: 15s

tests:
  - name: a gateway stops answering
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'up{job="halt-gateway", instance="bad"}', values: 1 0 0 1}
    promql_expr_test:
      - expr: &firing count by (alertname, instance, source, market) (ALERTS{alertstate="firing"})
        eval_time: 1m
        exp_samples: []
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="HaltGatewayDown", instance="bad"}', value: 1}
      - expr: *firing
        eval_time: 3m
        exp_samples: []

  - name: no gateway is scraped at all
    interval: 1m
    input_series:
      - {series: 'up{job="another"}', values: 1x5}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples:
          - {labels: '{alertname="HaltGatewayDown"}', value: 1}

  - name: three restarts, against one
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_epoch{instance="bad"}', values: 1 2 3 4}
      - {series: 'halt_gateway_epoch{instance="good"}', values: 1 2 2 2}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="HaltGatewayRestarting", instance="bad"}', value: 1}

  - name: a source is down, then up
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_source_healthy{instance="bad", source="a"}', values: 1 0 0 1}
      - {series: 'halt_gateway_source_healthy{instance="good", source="a"}', values: 1x3}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples: []
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="HaltSourceDown", instance="bad", source="a"}', value: 1}
      - expr: *firing
        eval_time: 3m
        exp_samples: []

  - name: a new gap, against an old one
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_source_unfilled_gaps_total{instance="bad", source="a"}', values: 0 1x20}
      - {series: 'halt_gateway_source_unfilled_gaps_total{instance="good", source="a"}', values: 4x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples:
          - {labels: '{alertname="HaltSourceGap", instance="bad", source="a"}', value: 1}
      - expr: *firing
        eval_time: 15m
        exp_samples: []

  - name: a gap before the first scrape of a new run
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_epoch{instance="bad"}', values: 1 2 2}
      - {series: 'halt_gateway_source_unfilled_gaps_total{instance="bad", source="a"}', values: 1 1 1}
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="HaltSourceGap", instance="bad", source="a"}', value: 1}

  - name: kernel drops
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_source_kernel_drops_total{instance="bad", source="a"}', values: 0 9 9}
      - {series: 'halt_gateway_source_kernel_drops_total{instance="good", source="a"}', values: 9x2}
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="HaltKernelDrops", instance="bad", source="a"}', value: 1}

  - name: unreadable messages
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_source_errors_total{instance="bad", source="a"}', values: 0 1 1}
      - {series: 'halt_gateway_source_errors_total{instance="good", source="a"}', values: 1x2}
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="HaltSourceErrors", instance="bad", source="a"}', value: 1}

  - name: coverage falls to a page, then to nothing; against a night, and a market never covered
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_coverage_level{instance="bad", market="XNAS"}', values: 3 2 2 2 0 0}
      - {series: 'halt_gateway_coverage_level{instance="good", market="XNAS"}', values: 0x5}
      - {series: 'halt_gateway_coverage_configured_level{instance="bad", market="XNAS"}', values: 3x5}
      - {series: 'halt_gateway_coverage_configured_level{instance="good", market="XNAS"}', values: 3x5}
      - {series: 'halt_gateway_source_healthy{instance="bad", source="a"}', values: 1 0x4}
      - {series: 'halt_gateway_source_healthy{instance="good", source="a"}', values: 1x5}
      - {series: 'halt_gateway_coverage_level{instance="bad", market="LTSE"}', values: 0x5}
      - {series: 'halt_gateway_coverage_configured_level{instance="bad", market="LTSE"}', values: 0x5}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="HaltSourceDown", instance="bad", source="a"}', value: 1}
          - {labels: '{alertname="HaltCoverageDegraded", instance="bad", market="XNAS"}', value: 1}
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="HaltSourceDown", instance="bad", source="a"}', value: 1}
          - {labels: '{alertname="HaltCoverageLost", instance="bad", market="XNAS"}', value: 1}

  - name: a loss is not mended; against one that a page mends, and a market never covered
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_coverage_complete{instance="bad", market="XNAS"}', values: 1 0x12}
      - {series: 'halt_gateway_coverage_complete{instance="good", market="XNAS"}', values: 1 0x7 1 0x3}
      - {series: 'halt_gateway_coverage_complete{instance="good", market="LTSE"}', values: 0x13}
      - {series: 'halt_gateway_coverage_level{instance="bad", market="XNAS"}', values: 3x13}
      - {series: 'halt_gateway_coverage_level{instance="good", market="XNAS"}', values: 3x13}
      - {series: 'halt_gateway_coverage_level{instance="good", market="LTSE"}', values: 0x13}
      - {series: 'halt_gateway_source_idle{instance="bad", source="a"}', values: 0x13}
      - {series: 'halt_gateway_source_idle{instance="good", source="a"}', values: 0x13}
    promql_expr_test:
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="HaltCoverageIncomplete", instance="bad", market="XNAS"}', value: 1}

  - name: the broker is lost
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_broker_in_sync{instance="bad"}', values: 1 0 0 0}
      - {series: 'halt_gateway_broker_in_sync{instance="good"}', values: 1x3}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="HaltBrokerFailing", instance="bad"}', value: 1}

  - name: publishing takes seconds
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_received_to_published_seconds_bucket{instance="bad", le="2.5"}', values: 0+1x5}
      - {series: 'halt_gateway_received_to_published_seconds_bucket{instance="bad", le="5.0"}', values: 0+9x5}
      - {series: 'halt_gateway_received_to_published_seconds_bucket{instance="bad", le="+Inf"}', values: 0+9x5}
      - {series: 'halt_gateway_received_to_published_seconds_bucket{instance="good", le="2.5"}', values: 0+8x5}
      - {series: 'halt_gateway_received_to_published_seconds_bucket{instance="good", le="5.0"}', values: 0+9x5}
      - {series: 'halt_gateway_received_to_published_seconds_bucket{instance="good", le="+Inf"}', values: 0+9x5}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="HaltPublishingSlow", instance="bad"}', value: 1}

  - name: the journal fails
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_journal_ok{instance="bad"}', values: 1 0 1 1 1}
      - {series: 'halt_gateway_journal_ok{instance="good"}', values: 1x4}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples:
          - {labels: '{alertname="HaltJournalFailing", instance="bad"}', value: 1}
      - expr: *firing
        eval_time: 4m
        exp_samples: []

  - name: the disk is nearly full
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_journal_free_bytes{instance="bad"}', values: 1e9x9}
      - {series: 'halt_gateway_journal_free_bytes{instance="good"}', values: 2e9x9}
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="HaltJournalDiskLow", instance="bad"}', value: 1}

  - name: half a minute is late for a feed, and usual for a page
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_declared_to_received_seconds_bucket{instance="bad", source="a", format="utp", le="2.0"}', values: 0x5}
      - {series: 'halt_gateway_declared_to_received_seconds_bucket{instance="bad", source="a", format="utp", le="60.0"}', values: 0+3x5}
      - {series: 'halt_gateway_declared_to_received_seconds_bucket{instance="bad", source="a", format="utp", le="+Inf"}', values: 0+3x5}
      - {series: 'halt_gateway_declared_to_received_seconds_bucket{instance="good", source="a", format="nyse-csv", le="2.0"}', values: 0x5}
      - {series: 'halt_gateway_declared_to_received_seconds_bucket{instance="good", source="a", format="nyse-csv", le="60.0"}', values: 0+3x5}
      - {series: 'halt_gateway_declared_to_received_seconds_bucket{instance="good", source="a", format="nyse-csv", le="+Inf"}', values: 0+3x5}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="HaltNoticesLate", instance="bad", source="a"}', value: 1}

  - name: a pause does not end
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_oldest_pause_seconds{instance="bad"}', values: 3500+60x5}
      - {series: 'halt_gateway_oldest_pause_seconds{instance="good"}', values: 300+60x5}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples: []
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="HaltPauseStuck", instance="bad"}', value: 1}

  - name: a doubtful halt stays, against one whose end is found
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_doubtful_halts{instance="bad"}', values: 1x40}
      - {series: 'halt_gateway_doubtful_halts{instance="good"}', values: 1x20 0x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 31m
        exp_samples:
          - {labels: '{alertname="HaltDoubtful", instance="bad"}', value: 1}

  - name: the clock is behind, against one slow feed
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_source_clock_skew_seconds{instance="bad", source="a"}', values: -3x9}
      - {series: 'halt_gateway_source_clock_skew_seconds{instance="good", source="a"}', values: 3x9}
      - {series: 'halt_gateway_source_clock_skew_seconds{instance="good", source="b"}', values: 0.002x9}
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="HaltClockSkew", instance="bad"}', value: 1}

  - name: a refused reload, against one that is mended at once
    interval: 1m
    input_series:
      - {series: 'up{job="halt-gateway", instance="good"}', values: 1x60}
      - {series: 'halt_gateway_config_reload_ok{instance="bad"}', values: 0x9}
      - {series: 'halt_gateway_config_reload_ok{instance="good"}', values: 0 0 1x7}
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="HaltConfigNotApplied", instance="bad"}', value: 1}
