# promtool test rules alerts.test.yaml
rule_files: [alerts.yaml]
evaluation_interval: 1m

tests:
  - name: one gateway goes, and then the other
    interval: 1m
    input_series:
      - {series: 'up{job="a2a-gateway", instance="a"}', values: 1 0x20}
      - {series: 'up{job="a2a-gateway", instance="b"}', values: 1x10 0x10}
    alert_rule_test:
      - {eval_time: 2m, alertname: A2AGatewayDown, exp_alerts: []}
      - eval_time: 5m
        alertname: A2AGatewayDown
        exp_alerts:
          - exp_labels: {job: a2a-gateway, instance: a, severity: warning}
            exp_annotations: {summary: "a cannot be scraped."}
      - {eval_time: 5m, alertname: A2ANoGateway, exp_alerts: []}
      - eval_time: 15m
        alertname: A2ANoGateway
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No gateway answers."}

  - name: failures count, and callers' own mistakes do not
    interval: 1m
    input_series:
      - {series: 'a2a_requests_total', values: 0+100x40}
      - {series: 'a2a_errors_total{reason="rate_limited"}', values: 0+50x40}
      - {series: 'a2a_errors_total{reason="agent_timeout"}', values: 0x15 10+10x24}
    alert_rule_test:
      - {eval_time: 15m, alertname: A2ACallsFailing, exp_alerts: []}
      - eval_time: 30m
        alertname: A2ACallsFailing
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "10% of calls fail at an agent or the gateway."}

  - name: one replica goes, and then the other
    interval: 1m
    input_series:
      - {series: 'a2a_replica_up{agent="shop", replica="r1"}', values: 1 0x20}
      - {series: 'a2a_replica_up{agent="shop", replica="r2"}', values: 1x10 0x10}
    alert_rule_test:
      - eval_time: 8m
        alertname: A2AReplicaDown
        exp_alerts:
          - exp_labels: {agent: shop, replica: r1, severity: warning}
            exp_annotations: {summary: "r1 of shop is down."}
      - {eval_time: 8m, alertname: A2AAgentDown, exp_alerts: []}
      - {eval_time: 15m, alertname: A2AReplicaDown, exp_alerts: []}
      - eval_time: 15m
        alertname: A2AAgentDown
        exp_alerts:
          - exp_labels: {agent: shop, severity: critical}
            exp_annotations: {summary: "No replica of shop is up."}

  - name: the ledger is in trouble
    interval: 1m
    input_series:
      - {series: 'a2a_store_up{instance="a"}', values: 1x10 0x10}
      - {series: 'a2a_dedup_window_seconds{instance="a"}', values: 3600x10 120x10}
      - {series: 'a2a_dedup_total{outcome="replayed"}', values: 0+5x20}
      - {series: 'a2a_dedup_total{outcome="unknown"}', values: 0x14 1x6}
    alert_rule_test:
      - {eval_time: 10m, alertname: A2AStoreDown, exp_alerts: []}
      - {eval_time: 10m, alertname: A2ADedupWindowShrunk, exp_alerts: []}
      - {eval_time: 10m, alertname: A2AOutcomesUnknown, exp_alerts: []}
      - eval_time: 20m
        alertname: A2AStoreDown
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "a cannot reach its store."}
      - eval_time: 20m
        alertname: A2ADedupWindowShrunk
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "a remembers message ids for only 2m 0s."}
      - eval_time: 20m
        alertname: A2AOutcomesUnknown
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Callers are retrying messages whose outcome is unknown. Ask the agent what ran."}

  - name: Redis fills up, is set to evict, and loses records
    interval: 1m
    input_series:
      - {series: 'a2a_redis_memory_used_ratio{instance="a"}', values: 0.5x10 0.9x80}
      - {series: 'a2a_redis_full{instance="a"}', values: 0x10 1x80}
      - {series: 'a2a_redis_risk{instance="a", risk="eviction"}', values: 0x10 1x80}
      - {series: 'a2a_redis_risk{instance="a", risk="no_info"}', values: 0x90}
      - {series: 'a2a_redis_last_loss_timestamp_seconds{instance="a"}', values: 0x19 1200x70}
      - {series: 'a2a_redis_last_loss_timestamp_seconds{instance="b"}', values: 0x90}
    alert_rule_test:
      - {eval_time: 10m, alertname: A2ARedisFilling, exp_alerts: []}
      - {eval_time: 10m, alertname: A2ARedisFull, exp_alerts: []}
      - {eval_time: 10m, alertname: A2ARedisAtRisk, exp_alerts: []}
      - {eval_time: 19m, alertname: A2ARedisLostRecords, exp_alerts: []}
      - eval_time: 20m
        alertname: A2ARedisFilling
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Redis uses 90% of maxmemory. At 90% new messages are refused."}
      - eval_time: 20m
        alertname: A2ARedisFull
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Redis is full. New messages are refused."}
      - eval_time: 20m
        alertname: A2ARedisAtRisk
        exp_alerts:
          - exp_labels: {risk: eviction, severity: warning}
            exp_annotations: {summary: "Redis has the risk eviction. The gateway's log has the fix."}
      - eval_time: 20m
        alertname: A2ARedisLostRecords
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Redis has lost records. A retry of an earlier message may run again."}
      - {eval_time: 81m, alertname: A2ARedisLostRecords, exp_alerts: []}

  - name: upkeep is due
    interval: 1m
    input_series:
      - {series: 'a2a_last_reload_success{instance="a"}', values: 1x10 0x20}
      - {series: 'a2a_certificate_expiry_timestamp_seconds{listener="l"}', values: 1210320x30}
      - {series: 'a2a_card_age_seconds{agent="shop"}', values: 0+60x30}
      - {series: 'a2a_telemetry_dropped_total{sink="audit_http"}', values: 0x24 3x6}
    alert_rule_test:
      - {eval_time: 11m, alertname: A2AReloadFailed, exp_alerts: []}
      - {eval_time: 11m, alertname: A2ACertificateExpiring, exp_alerts: []}
      - {eval_time: 11m, alertname: A2ACardStale, exp_alerts: []}
      - {eval_time: 11m, alertname: A2ATelemetryDropped, exp_alerts: []}
      - eval_time: 30m
        alertname: A2AReloadFailed
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "a serves an old policy, and would not start again."}
      - eval_time: 30m
        alertname: A2ACertificateExpiring
        exp_alerts:
          - exp_labels: {listener: l, severity: warning}
            exp_annotations: {summary: "The certificate of l expires within 14 days."}
      - eval_time: 30m
        alertname: A2ACardStale
        exp_alerts:
          - exp_labels: {agent: shop, severity: warning}
            exp_annotations: {summary: "The card of shop was last read 30m 0s ago."}
      - eval_time: 30m
        alertname: A2ATelemetryDropped
        exp_alerts:
          - exp_labels: {sink: audit_http, severity: warning}
            exp_annotations: {summary: "Records for audit_http are being lost."}
