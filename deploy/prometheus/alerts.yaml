# The rules take the scrape job to be named a2a-gateway.
groups:
  - name: a2a-gateway
    rules:
      - alert: A2AGatewayDown
        expr: up{job="a2a-gateway"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      - alert: A2ANoGateway
        expr: absent(up{job="a2a-gateway"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No gateway answers."

      - alert: A2ACallsFailing
        expr: |
          sum by (job) (rate(a2a_errors_total{reason=~"agent_.*|.*_unavailable|invalid_agent_response|answer_too_large|store_full|overloaded"}[5m]))
            / sum by (job) (rate(a2a_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of calls fail at an agent or the gateway."

      - alert: A2AAgentDown
        expr: max by (job, agent) (a2a_replica_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No replica of {{ $labels.agent }} is up."

      - alert: A2AReplicaDown
        expr: |
          min by (job, agent, replica) (a2a_replica_up) == 0
            and on (job, agent) max by (job, agent) (a2a_replica_up) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.replica }} of {{ $labels.agent }} is down."

      - alert: A2AStoreDown
        expr: a2a_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach its store."

      - alert: A2ARedisLostRecords
        expr: time() - max by (job) (a2a_redis_last_loss_timestamp_seconds > 0) < 3600
        labels: {severity: critical}
        annotations:
          summary: "Redis has lost records. A retry of an earlier message may run again."

      - alert: A2ARedisFull
        expr: max by (job) (a2a_redis_full) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Redis is full. New messages are refused."

      - alert: A2ARedisFilling
        expr: max by (job) (a2a_redis_memory_used_ratio) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Redis uses {{ $value | humanizePercentage }} of maxmemory. At 90% new messages are refused."

      - alert: A2ARedisAtRisk
        expr: max by (job, risk) (a2a_redis_risk) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Redis has the risk {{ $labels.risk }}. The gateway's log has the fix."

      - alert: A2AOutcomesUnknown
        expr: sum by (job) (increase(a2a_dedup_total{outcome="unknown"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Callers are retrying messages whose outcome is unknown. Ask the agent what ran."

      - alert: A2ADedupWindowShrunk
        expr: a2a_dedup_window_seconds < 0.5 * max_over_time(a2a_dedup_window_seconds[1d])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} remembers message ids for only {{ $value | humanizeDuration }}."

      - alert: A2AReloadFailed
        expr: a2a_last_reload_success == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} serves an old policy, and would not start again."

      - alert: A2ACertificateExpiring
        expr: a2a_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.listener }} expires within 14 days."

      - alert: A2ACardStale
        expr: max by (job, agent) (a2a_card_age_seconds) > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The card of {{ $labels.agent }} was last read {{ $value | humanizeDuration }} ago."

      - alert: A2ATelemetryDropped
        expr: sum by (job, sink) (increase(a2a_telemetry_dropped_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Records for {{ $labels.sink }} are being lost."
