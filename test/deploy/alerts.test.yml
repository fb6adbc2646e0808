# For `promtool test rules`. Each case has a series that must fire, and one that must not.
rule_files:
  - ../../deploy/prometheus/alerts.yml

tests:
  - name: a node that stays down, and not one that restarts
    interval: 1m
    input_series:
      - { series: 'up{job="fdfs-edge",instance="bad"}', values: '0x5' }
      - { series: 'up{job="fdfs-edge",instance="good"}', values: '1 1 1 0 1' }
    alert_rule_test:
      - alertname: FdfsEdgeDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, job: fdfs-edge }
            exp_annotations: { summary: 'bad does not answer on its admin port' }

  - name: a lost store path
    interval: 1m
    input_series:
      - { series: 'fdfs_edge_store_up{instance="bad",path="/a"}', values: '0x5' }
      - { series: 'fdfs_edge_store_up{instance="bad",path="/b"}', values: '1x5' }
    alert_rule_test:
      - alertname: FdfsEdgeStoreLost
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, path: /a }
            exp_annotations: { summary: 'bad cannot read /a' }

  - name: many errors, and not a few on a busy or an idle node
    interval: 1m
    input_series:
      - { series: 'fdfs_edge_requests_total{instance="bad",status="502"}', values: '0+60x15' }
      - { series: 'fdfs_edge_requests_total{instance="bad",status="200"}', values: '0+600x15' }
      - { series: 'fdfs_edge_requests_total{instance="busy",status="502"}', values: '0+60x15' }
      - { series: 'fdfs_edge_requests_total{instance="busy",status="200"}', values: '0+60000x15' }
      - { series: 'fdfs_edge_requests_total{instance="idle",status="502"}', values: '0+1x15' }
    alert_rule_test:
      - alertname: FdfsEdgeErrors
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations: { summary: 'Over 2% of the answers of bad are 5xx' }

  - name: a node cut off from all trackers
    interval: 1m
    input_series:
      - { series: 'fdfs_edge_tracker_up{instance="bad",tracker="t1"}', values: '0x10' }
      - { series: 'fdfs_edge_tracker_up{instance="bad",tracker="t2"}', values: '0x10' }
      - { series: 'fdfs_edge_tracker_up{instance="good",tracker="t1"}', values: '0x10' }
      - { series: 'fdfs_edge_tracker_up{instance="good",tracker="t2"}', values: '1x10' }
    alert_rule_test:
      - alertname: FdfsEdgeNoTracker
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations: { summary: 'bad reaches no tracker' }

  - name: a tracker that no node reaches
    interval: 1m
    input_series:
      - { series: 'fdfs_edge_tracker_up{instance="bad",tracker="t1"}', values: '0x10' }
      - { series: 'fdfs_edge_tracker_up{instance="bad",tracker="t2"}', values: '0x10' }
      - { series: 'fdfs_edge_tracker_up{instance="good",tracker="t1"}', values: '0x10' }
      - { series: 'fdfs_edge_tracker_up{instance="good",tracker="t2"}', values: '1x10' }
    alert_rule_test:
      - alertname: FdfsEdgeTrackerDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, tracker: t1 }
            exp_annotations: { summary: 'No node reaches tracker t1' }

  - name: a dead daemon
    interval: 1m
    input_series:
      - { series: 'fdfs_edge_daemon_up{instance="bad",group="g"}', values: '0x10' }
      - { series: 'fdfs_edge_daemon_up{instance="good",group="g"}', values: '1x10' }
    alert_rule_test:
      - alertname: FdfsEdgeDaemonDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, group: g }
            exp_annotations: { summary: 'The g daemon beside bad is down' }

  - name: a dead peer, once
    interval: 1m
    input_series:
      - { series: 'fdfs_edge_peer_up{instance="a",group="g",peer="p1"}', values: '0x15' }
      - { series: 'fdfs_edge_peer_up{instance="b",group="g",peer="p1"}', values: '0x15' }
      - { series: 'fdfs_edge_peer_up{instance="a",group="g",peer="p2"}', values: '1x15' }
    alert_rule_test:
      - alertname: FdfsEdgePeerDown
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, group: g, peer: p1 }
            exp_annotations: { summary: 'p1 of g is not ACTIVE, or fetches from it fail' }

  - name: unreadable files, and not missing ones
    interval: 1m
    input_series:
      - { series: 'fdfs_edge_refusals_total{instance="bad",reason="unreadable"}', values: '0 0 1 1' }
      - { series: 'fdfs_edge_refusals_total{instance="good",reason="not_found"}', values: '0+100x3' }
    alert_rule_test:
      - alertname: FdfsEdgeUnreadable
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, reason: unreadable }
            exp_annotations: { summary: 'bad has files that it cannot read; its log has the paths' }

  - name: a store that fills in days, and not one that takes months
    interval: 1m
    input_series:
      - { series: 'fdfs_edge_store_free_bytes{instance="bad",path="/a"}', values: '100000-50x90' }
      - { series: 'fdfs_edge_store_up{instance="bad",path="/a"}', values: '1x90' }
      - { series: 'fdfs_edge_store_free_bytes{instance="bad",path="/b"}', values: '100000-1x90' }
      - { series: 'fdfs_edge_store_up{instance="bad",path="/b"}', values: '1x90' }
    alert_rule_test:
      - alertname: FdfsEdgeStoreFilling
        eval_time: 80m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, path: /a }
            exp_annotations: { summary: '/a on bad will be full within 3 days' }

  - name: old files missing, and not fresh ones
    interval: 1m
    input_series:
      - { series: 'fdfs_edge_lag_age_seconds_bucket{instance="bad",le="60"}', values: '0x40' }
      - { series: 'fdfs_edge_lag_age_seconds_bucket{instance="bad",le="3600"}', values: '0+10x40' }
      - { series: 'fdfs_edge_lag_age_seconds_bucket{instance="bad",le="+Inf"}', values: '0+10x40' }
      - { series: 'fdfs_edge_lag_age_seconds_bucket{instance="good",le="60"}', values: '0+9x40' }
      - { series: 'fdfs_edge_lag_age_seconds_bucket{instance="good",le="3600"}', values: '0+10x40' }
      - { series: 'fdfs_edge_lag_age_seconds_bucket{instance="good",le="+Inf"}', values: '0+10x40' }
    alert_rule_test:
      - alertname: FdfsEdgeSyncBehind
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations: { summary: 'Most files that bad lacks are over 5 minutes old' }

  - name: workers that keep dying, and not one death
    interval: 1m
    input_series:
      - { series: 'fdfs_edge_worker_restarts_total{instance="bad"}', values: '0+1x15' }
      - { series: 'fdfs_edge_worker_restarts_total{instance="good"}', values: '0x7 1x7' }
    alert_rule_test:
      - alertname: FdfsEdgeWorkersRestarting
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations: { summary: 'Workers of bad keep dying' }

  - name: a failed reload, and not one that was mended
    interval: 1m
    input_series:
      - { series: 'fdfs_edge_config_ok{instance="bad"}', values: '0x10' }
      - { series: 'fdfs_edge_config_ok{instance="good"}', values: '0 0 1x8' }
    alert_rule_test:
      - alertname: FdfsEdgeReloadFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations: { summary: 'bad refused its new configuration, and would not start again' }

  - name: a damaged copy, and not one that was mended long ago
    interval: 1m
    input_series:
      - {
          series: 'fdfs_edge_damaged_copies_total{instance="bad",where="local",fault="crc"}',
          values: '0x80 1x10',
        }
      - {
          series: 'fdfs_edge_damaged_copies_total{instance="good",where="peer",fault="size"}',
          values: '0 3x90',
        }
    alert_rule_test:
      - alertname: FdfsEdgeDamagedCopy
        eval_time: 85m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, where: local }
            exp_annotations:
              summary: 'bad has met a damaged local copy; its log names it, and `fdfs-edge verify` finds the rest'

  - name: a spool that stays nearly full, and not a busy one or a node without uploads
    interval: 1m
    input_series:
      - { series: 'fdfs_edge_spool_reserved_bytes{instance="bad"}', values: '95x20' }
      - { series: 'fdfs_edge_spool_limit_bytes{instance="bad"}', values: '100x20' }
      - { series: 'fdfs_edge_spool_reserved_bytes{instance="busy"}', values: '95x8 50 95x10' }
      - { series: 'fdfs_edge_spool_limit_bytes{instance="busy"}', values: '100x20' }
      - { series: 'fdfs_edge_spool_reserved_bytes{instance="off"}', values: '0x20' }
      - { series: 'fdfs_edge_spool_limit_bytes{instance="off"}', values: '0x20' }
    alert_rule_test:
      - alertname: FdfsEdgeSpoolNearlyFull
        eval_time: 18m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: 'Unfinished uploads hold over 90% of the spool of bad; GET /api/uploads lists them'
