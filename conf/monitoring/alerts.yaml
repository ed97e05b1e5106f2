# Prometheus alert rules for one Gridlane fleet. Test them with: promtool test rules alerts.test.yaml
groups:
  - name: gridlane
    rules:
      - alert: GridlaneAbsent
        expr: absent(gridlane_queue_depth)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No Gridlane replica is being scraped.

      - alert: GridlaneNoPoolInService
        expr: |
          sum by (instance) (gridlane_backend_available * on (instance, backend) (1 - gridlane_backend_draining)) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} can start no session: every pool is down or drained."

      # Drain a pool before maintenance, and it raises no alert.
      - alert: GridlanePoolDown
        expr: min by (backend) (gridlane_backend_available) == 0 unless on (backend) gridlane_backend_draining == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Pool {{ $labels.backend }} is down. The console shows its last error.

      - alert: GridlanePoolErrors
        expr: |
          sum by (backend) (rate(gridlane_proxy_requests_total{outcome=~"failure|error"}[5m]))
            / sum by (backend) (rate(gridlane_proxy_requests_total[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Pool {{ $labels.backend }} fails {{ $value | humanizePercentage }} of its requests.

      # Only the reasons that the fleet is to blame for, not the test.
      - alert: GridlaneCreatesRefused
        expr: |
          sum by (reason) (
            rate(gridlane_refusals_total{reason=~"capacity|unavailable|memory|queue_full|queue_timeout|failed"}[5m])
          ) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: New sessions keep being refused ({{ $labels.reason }}). The console lists the failed creates.

      - alert: GridlaneQueueSlow
        expr: sum(rate(gridlane_queue_wait_seconds_sum[10m])) / sum(rate(gridlane_queue_wait_seconds_count[10m])) > 60
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Queued tests wait {{ $value | humanizeDuration }} for a browser on average. Add capacity.

      - alert: GridlaneUserAtQuota
        expr: |
          max by (user) (
            sum by (instance, user) (gridlane_sessions_active) / on (instance, user) gridlane_user_max_sessions
          ) >= 1
        for: 30m
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.user }} has stayed at its quota. Look for idle sessions in the console."

      - alert: GridlaneStoreDown
        expr: gridlane_store_up == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot reach Redis, so it enforces limits by its own counts."

      - alert: GridlaneReloadFailed
        expr: sum by (instance) (increase(gridlane_config_reloads_total{outcome="failure"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused a new config and kept the old one. Its log says why."

      - alert: GridlaneOrphansLost
        expr: sum by (backend) (increase(gridlane_orphans_total{outcome="lost"}[15m])) > 0
        labels: { severity: info }
        annotations:
          summary: Pool {{ $labels.backend }} may hold browsers that no test owns.

      - alert: GridlaneSessionsAbandoned
        expr: sum by (backend) (increase(gridlane_abandoned_sessions_total{outcome="reported"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Pool {{ $labels.backend }} runs browsers that their tests left. End them, or set sessions.end_idle.

      - alert: GridlaneLogLinesDropped
        expr: increase(gridlane_log_dropped_lines_total[15m]) > 0
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.instance }} drops log lines, because whatever reads them is too slow."
