# Each rule has a case that fires and one, close to it, that must not. Samples are a minute apart.
rule_files: [alerts.yaml]
tests:
  - name: the last replica goes away
    interval: 1m
    input_series:
      - { series: 'gridlane_queue_depth{instance="r1"}', values: 0 stale }
      - { series: 'gridlane_queue_depth{instance="r2"}', values: 0x5 stale }
    alert_rule_test:
      - { alertname: GridlaneAbsent, eval_time: 5m }
      - alertname: GridlaneAbsent
        eval_time: 9m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: No Gridlane replica is being scraped. }

  - name: one pool is down, one is drained and down, and the last is drained later
    interval: 1m
    input_series:
      - { series: 'gridlane_backend_available{instance="r1", backend="a", region="eu"}', values: 0x20 }
      - { series: 'gridlane_backend_available{instance="r1", backend="b", region="eu"}', values: 0x20 }
      - { series: 'gridlane_backend_available{instance="r1", backend="c", region="us"}', values: 1x20 }
      - { series: 'gridlane_backend_draining{instance="r1", backend="a"}', values: 0x20 }
      - { series: 'gridlane_backend_draining{instance="r1", backend="b"}', values: 1x20 }
      - { series: 'gridlane_backend_draining{instance="r1", backend="c"}', values: 0x10 1x9 }
    alert_rule_test:
      - { alertname: GridlanePoolDown, eval_time: 4m }
      - alertname: GridlanePoolDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, backend: a }
            exp_annotations: { summary: Pool a is down. The console shows its last error. }
      - { alertname: GridlaneNoPoolInService, eval_time: 10m }
      - alertname: GridlaneNoPoolInService
        eval_time: 14m
        exp_alerts:
          - exp_labels: { severity: critical, instance: r1 }
            exp_annotations: { summary: "r1 can start no session: every pool is down or drained." }

  - name: a pool's own errors count, and its tests' errors do not
    interval: 1m
    input_series:
      - { series: 'gridlane_proxy_requests_total{backend="a", outcome="success"}', values: 0+80x20 }
      - { series: 'gridlane_proxy_requests_total{backend="a", outcome="failure"}', values: 0+10x20 }
      - { series: 'gridlane_proxy_requests_total{backend="a", outcome="error"}', values: 0+10x20 }
      - { series: 'gridlane_proxy_requests_total{backend="b", outcome="client_error"}', values: 0+95x20 }
      - { series: 'gridlane_proxy_requests_total{backend="b", outcome="failure"}', values: 0+5x20 }
    alert_rule_test:
      - alertname: GridlanePoolErrors
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, backend: a }
            exp_annotations: { summary: Pool a fails 20% of its requests. }

  - name: lasting refusals count, but not a burst or a quota
    interval: 1m
    input_series:
      - { series: 'gridlane_refusals_total{reason="queue_timeout"}', values: 0+1x20 }
      - { series: 'gridlane_refusals_total{reason="capacity"}', values: 0x17 50x2 }
      - { series: 'gridlane_refusals_total{reason="quota"}', values: 0+9x20 }
    alert_rule_test:
      - alertname: GridlaneCreatesRefused
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, reason: queue_timeout }
            exp_annotations:
              summary: New sessions keep being refused (queue_timeout). The console lists the failed creates.

  - name: waits grow from 32 s to 128 s
    interval: 1m
    input_series:
      - { series: gridlane_queue_wait_seconds_sum, values: 0+32x30 1088+128x30 }
      - { series: gridlane_queue_wait_seconds_count, values: 0+1x61 }
    alert_rule_test:
      - { alertname: GridlaneQueueSlow, eval_time: 30m }
      - alertname: GridlaneQueueSlow
        eval_time: 60m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: Queued tests wait 2m 8s for a browser on average. Add capacity. }

  - name: a user's sessions add up over pools, but not over replicas
    interval: 1m
    input_series:
      - { series: 'gridlane_sessions_active{instance="r1", user="alice", backend="a"}', values: 3x40 }
      - { series: 'gridlane_sessions_active{instance="r1", user="alice", backend="b"}', values: 2x40 }
      - { series: 'gridlane_sessions_active{instance="r1", user="bob", backend="a"}', values: 3x40 }
      - { series: 'gridlane_sessions_active{instance="r2", user="bob", backend="a"}', values: 3x40 }
      - { series: 'gridlane_user_max_sessions{instance="r1", user="alice"}', values: 5x40 }
      - { series: 'gridlane_user_max_sessions{instance="r1", user="bob"}', values: 5x40 }
      - { series: 'gridlane_user_max_sessions{instance="r2", user="bob"}', values: 5x40 }
    alert_rule_test:
      - alertname: GridlaneUserAtQuota
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: info, user: alice }
            exp_annotations: { summary: alice has stayed at its quota. Look for idle sessions in the console. }

  - name: one replica loses Redis, and another only for a moment
    interval: 1m
    input_series:
      - { series: 'gridlane_store_up{instance="r1"}', values: 1 0 0 0 0 }
      - { series: 'gridlane_store_up{instance="r2"}', values: 1 1 1 1 0 }
    alert_rule_test:
      - alertname: GridlaneStoreDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: warning, instance: r1 }
            exp_annotations: { summary: "r1 cannot reach Redis, so it enforces limits by its own counts." }

  - name: single events alert for a quarter of an hour
    interval: 1m
    input_series:
      - { series: 'gridlane_config_reloads_total{instance="r1", outcome="failure"}', values: 0 1x30 }
      - { series: 'gridlane_config_reloads_total{instance="r2", outcome="success"}', values: 0+1x30 }
      - { series: 'gridlane_orphans_total{backend="a", outcome="lost"}', values: 0 1x30 }
      - { series: 'gridlane_orphans_total{backend="b", outcome="deleted"}', values: 0+1x30 }
      - { series: 'gridlane_abandoned_sessions_total{backend="a", outcome="reported"}', values: 0 1x30 }
      - { series: 'gridlane_abandoned_sessions_total{backend="b", outcome="deleted"}', values: 0+1x30 }
      - { series: 'gridlane_log_dropped_lines_total{instance="r1"}', values: 0 500x30 }
    alert_rule_test:
      - alertname: GridlaneReloadFailed
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, instance: r1 }
            exp_annotations: { summary: r1 refused a new config and kept the old one. Its log says why. }
      - alertname: GridlaneOrphansLost
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: info, backend: a }
            exp_annotations: { summary: Pool a may hold browsers that no test owns. }
      - alertname: GridlaneSessionsAbandoned
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, backend: a }
            exp_annotations: { summary: "Pool a runs browsers that their tests left. End them, or set sessions.end_idle." }
      - alertname: GridlaneLogLinesDropped
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: info, instance: r1 }
            exp_annotations: { summary: "r1 drops log lines, because whatever reads them is too slow." }
      - { alertname: GridlaneReloadFailed, eval_time: 20m }
      - { alertname: GridlaneOrphansLost, eval_time: 20m }
      - { alertname: GridlaneSessionsAbandoned, eval_time: 20m }
      - { alertname: GridlaneLogLinesDropped, eval_time: 20m }
