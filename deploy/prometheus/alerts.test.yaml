# promtool test rules alerts.test.yaml
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - series: up{job="countersign",instance="a"}
        values: 0x30
    alert_rule_test:
      - alertname: CountersignDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, job: countersign, instance: a }
            exp_annotations:
              summary: "a does not answer scrapes."

  - interval: 1m
    input_series:
      - series: countersign_requests_total{listener="inbound",route="pay",outcome="failed",reason="upstream_timeout"}
        values: 0+5x30
      - series: countersign_requests_total{listener="inbound",route="pay",outcome="failed",reason="duplicate_in_flight"}
        values: 0+5x30
    alert_rule_test:
      - alertname: CountersignFailingRequests
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, listener: inbound, route: pay, reason: upstream_timeout }
            exp_annotations:
              summary: "Requests for pay keep failing with upstream_timeout."

  - interval: 1m
    input_series:
      - series: countersign_requests_total{listener="inbound",route="pay",outcome="refused",reason="signature_mismatch"}
        values: 0+5x30
      - series: countersign_key_uses_total{listener="inbound",route="pay",key="default"}
        values: 7x30
      - series: countersign_requests_total{listener="inbound",route="fine",outcome="refused",reason="signature_mismatch"}
        values: 0+5x30
      - series: countersign_key_uses_total{listener="inbound",route="fine",key="default"}
        values: 0+1x30
    alert_rule_test:
      - alertname: CountersignNothingVerifies
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, route: pay }
            exp_annotations:
              summary: "Signed requests reach pay and none verifies. Check its keys and the clock."

  - interval: 1m
    input_series:
      - series: countersign_replay_store_up{instance="a"}
        values: 0x30
    alert_rule_test:
      - alertname: CountersignReplayStoreDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: "a cannot reach Redis, and answers events with 503."

  - interval: 1m
    input_series:
      - series: countersign_replay_entries{instance="a"}
        values: 90x30
      - series: countersign_replay_capacity{instance="a"}
        values: 100x30
      - series: countersign_replay_entries{instance="redis"}
        values: 0x30
      - series: countersign_replay_capacity{instance="redis"}
        values: 0x30
    alert_rule_test:
      - alertname: CountersignReplayStoreNearlyFull
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: "The replay store of a is over 80% full. Raise replay.max_entries."

  - interval: 1m
    input_series:
      - series: countersign_replay_settle_failures_total{instance="a"}
        values: 0x20 1x10
    alert_rule_test:
      - alertname: CountersignUnsettledDeliveries
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: "a could not record a result, so an event may be delivered twice."

  - interval: 1m
    input_series:
      - series: countersign_config_last_reload_successful{instance="a"}
        values: 0x30
    alert_rule_test:
      - alertname: CountersignReloadFailed
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: "a runs on its last good config, and would not survive a restart."

  - interval: 1m
    input_series:
      - series: countersign_config_restart_needed{instance="a"}
        values: 1x30
    alert_rule_test:
      - alertname: CountersignRestartNeeded
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: "A changed setting of a awaits a restart."

  - interval: 1m
    input_series:
      - series: countersign_tls_certificate_expiry_timestamp_seconds{listener="inbound"}
        values: 86400x30
      - series: countersign_tls_certificate_expiry_timestamp_seconds{listener="outbound"}
        values: 8640000x30
    alert_rule_test:
      - alertname: CountersignCertificateExpiring
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, listener: inbound }
            exp_annotations:
              summary: "The inbound certificate expires within 14 days."

  - interval: 1m
    input_series:
      - series: countersign_connections_refused_total{instance="a"}
        values: 0x30
      - series: countersign_accept_errors_total{instance="a"}
        values: 0+9x30
    alert_rule_test:
      - alertname: CountersignOutOfConnections
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: "a is at limits.connections or out of file descriptors."

  - interval: 1m
    input_series:
      - series: countersign_log_dropped_total{instance="a"}
        values: 0+9x30
    alert_rule_test:
      - alertname: CountersignDroppingLogs
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: "Nothing reads the log of a fast enough."

  # The series appears with its first failure, so there is no increase to see.
  - interval: 1m
    input_series:
      - series: countersign_transfer_failures_total{listener="inbound",route="pay",cause="request_cut_short"}
        values: _x25 1x30
      - series: countersign_transfer_failures_total{listener="inbound",route="site",cause="caller_left"}
        values: 0+1x55
    alert_rule_test:
      - alertname: CountersignEventsCutShort
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, route: pay }
            exp_annotations:
              summary: "The upstream of pay accepted a request that it did not get whole."
      - alertname: CountersignEventsCutShort
        eval_time: 50m
        exp_alerts: []

  - interval: 1m
    input_series:
      - series: countersign_credentials_up{source="failing"}
        values: 1 1 0 0 0 0
      - series: countersign_credentials_up{source="recovered"}
        values: 1 1 0 0 1 0
    alert_rule_test:
      - alertname: CountersignCredentialsNotRenewed
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, source: failing }
            exp_annotations:
              summary: "failing gives no credentials. Outbound calls get 503 once the last ones end."

  # A source that is asked only now and then may stay down after one failure.
  - interval: 1m
    input_series:
      - series: countersign_key_source_up{source="failing"}
        values: 0x30
      - series: countersign_key_source_failures_total{source="failing"}
        values: 0+1x30
      - series: countersign_key_source_up{source="idle"}
        values: 0x30
      - series: countersign_key_source_failures_total{source="idle"}
        values: 1x30
    alert_rule_test:
      - alertname: CountersignKeysNotFetched
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, source: failing }
            exp_annotations:
              summary: "failing gives no keys. The last good ones serve until fetch.max_age."
