groups:
  - name: fdfs-edge
    rules:
      - alert: FdfsEdgeDown
        expr: up{job="fdfs-edge"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} does not answer on its admin port'

      - alert: FdfsEdgeStoreLost
        expr: fdfs_edge_store_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot read {{ $labels.path }}'

      # The floor keeps a few errors on an idle node from waking anyone.
      - alert: FdfsEdgeErrors
        expr: |
          sum by (instance) (rate(fdfs_edge_requests_total{status=~"5.."}[5m])) > 0.1
          and
          sum by (instance) (rate(fdfs_edge_requests_total{status=~"5.."}[5m]))
            / sum by (instance) (rate(fdfs_edge_requests_total[5m])) > 0.02
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'Over 2% of the answers of {{ $labels.instance }} are 5xx'

      - alert: FdfsEdgeNoTracker
        expr: max by (instance) (fdfs_edge_tracker_up) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} reaches no tracker'

      - alert: FdfsEdgeTrackerDown
        expr: max by (tracker) (fdfs_edge_tracker_up) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'No node reaches tracker {{ $labels.tracker }}'

      - alert: FdfsEdgeDaemonDown
        expr: fdfs_edge_daemon_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'The {{ $labels.group }} daemon beside {{ $labels.instance }} is down'

      # One alert for a peer, however many nodes see it.
      - alert: FdfsEdgePeerDown
        expr: min by (group, peer) (fdfs_edge_peer_up) == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.peer }} of {{ $labels.group }} is not ACTIVE, or fetches from it fail'

      - alert: FdfsEdgeUnreadable
        expr: increase(fdfs_edge_refusals_total{reason="unreadable"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has files that it cannot read; its log has the paths'

      - alert: FdfsEdgeDamagedCopy
        expr: sum by (instance, where) (increase(fdfs_edge_damaged_copies_total[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has met a damaged {{ $labels.where }} copy; its log names it, and `fdfs-edge verify` finds the rest'

      - alert: FdfsEdgeStoreFilling
        expr: predict_linear(fdfs_edge_store_free_bytes[6h], 3 * 86400) < 0 and fdfs_edge_store_up == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.path }} on {{ $labels.instance }} will be full within 3 days'

      - alert: FdfsEdgeSpoolNearlyFull
        expr: fdfs_edge_spool_reserved_bytes > 0.9 * fdfs_edge_spool_limit_bytes
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'Unfinished uploads hold over 90% of the spool of {{ $labels.instance }}; GET /api/uploads lists them'

      - alert: FdfsEdgeSyncBehind
        expr: |
          histogram_quantile(0.5, sum by (instance, le) (rate(fdfs_edge_lag_age_seconds_bucket[15m]))) > 300
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'Most files that {{ $labels.instance }} lacks are over 5 minutes old'

      - alert: FdfsEdgeWorkersRestarting
        expr: increase(fdfs_edge_worker_restarts_total[15m]) > 2
        labels: { severity: warning }
        annotations:
          summary: 'Workers of {{ $labels.instance }} keep dying'

      - alert: FdfsEdgeReloadFailed
        expr: fdfs_edge_config_ok == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} refused its new configuration, and would not start again'
