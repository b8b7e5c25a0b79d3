# Checked with: promtool test rules alerts_test.yml
rule_files: [alerts.yml]
tests:
  - name: a healthy cluster, with one node leaving, raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="ringcache",instance="a"}', values: 1x60}
      - {series: 'ringcache_ring_serving{job="ringcache",instance="a"}', values: 1x60}
      - {series: 'ringcache_ring_members{job="ringcache",instance="a"}', values: 1x60}
      - {series: 'ringcache_ring_leaving{job="ringcache",instance="a"}', values: 0x60}
      - {series: 'ringcache_ring_leaving{job="ringcache",instance="b"}', values: 1x60}
      - {series: 'ringcache_ring_slots_short{job="ringcache",instance="a"}', values: 0x55 9x5}
      - {series: 'ringcache_evictions_total{job="ringcache",instance="a"}', values: 0+9x60}
      - {series: 'ringcache_hits_total{job="ringcache",instance="a"}', values: 0+9x60}
      - {series: 'ringcache_misses_total{job="ringcache",instance="a"}', values: 0+1x60}
      - {series: 'ringcache_memory_pinned_bytes{job="ringcache",instance="a"}', values: 0x60}
      - {series: 'ringcache_memory_pinned_limit_bytes{job="ringcache",instance="a"}', values: 0x60}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 60m, exp_samples: []}
  - name: each fault raises its alert
    interval: 1m
    input_series:
      - {series: 'up{job="ringcache",instance="c"}', values: 0x60}
      - {series: 'ringcache_ring_serving{job="ringcache",instance="a"}', values: 0x60}
      - {series: 'ringcache_ring_members{job="ringcache",instance="a"}', values: 1x60}
      - {series: 'ringcache_ring_leaving{job="ringcache",instance="a"}', values: 0x60}
      - {series: 'ringcache_ring_leaving{job="ringcache",instance="b"}', values: 0x60}
      - {series: 'ringcache_ring_slots_short{job="ringcache",instance="a"}', values: 9x60}
      - {series: 'ringcache_failed_operations_total{job="ringcache",instance="a"}', values: 0+1x60}
      - {series: 'ringcache_evictions_total{job="ringcache",instance="a"}', values: 0+9x60}
      - {series: 'ringcache_hits_total{job="ringcache",instance="a"}', values: 0+1x60}
      - {series: 'ringcache_misses_total{job="ringcache",instance="a"}', values: 0+9x60}
      - {series: 'ringcache_memory_pinned_bytes{job="ringcache",instance="a"}', values: 95x60}
      - {series: 'ringcache_memory_pinned_limit_bytes{job="ringcache",instance="a"}', values: 100x60}
      - {series: 'ringcache_connections{job="ringcache",instance="a"}', values: 95x60}
      - {series: 'ringcache_connections_limit{job="ringcache",instance="a"}', values: 100x60}
      - {series: 'ringcache_log_dropped_lines_total{job="ringcache",instance="a"}', values: 0+1x60}
      - series: 'ringcache_member_set_aside{job="ringcache",instance="a",member="d",reason="slow"}'
        values: 1x60
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 60m
        exp_samples: [{labels: "{}", value: 10}]
  - name: a node that stays set aside raises one alert, and one that is soon back raises none
    interval: 1m
    input_series:
      - {series: 'ringcache_ring_members{job="ringcache",instance="a"}', values: 1x60}
      - {series: 'ringcache_ring_members{job="ringcache",instance="b"}', values: 0x60}
      - {series: 'ringcache_ring_leaving{job="ringcache",instance="a"}', values: 0x60}
      - {series: 'ringcache_ring_leaving{job="ringcache",instance="b"}', values: 0x60}
      - {series: 'ringcache_ring_serving{job="ringcache",instance="b"}', values: 0x60}
      - {series: 'ringcache_ring_set_aside{job="ringcache",instance="a"}', values: 0x60}
      - {series: 'ringcache_ring_set_aside{job="ringcache",instance="b"}', values: 1x60}
      - series: 'ringcache_member_set_aside{job="ringcache",instance="a",member="b",reason="slow"}'
        values: 1x7 stale 1x51
      - series: 'ringcache_member_set_aside{job="ringcache",instance="b",member="b",reason="slow"}'
        values: 1x7 stale 1x51
      - series: 'ringcache_member_set_aside{job="ringcache",instance="a",member="c",reason="slow"}'
        values: _x8 1 stale
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples: [{labels: "{}", value: 1}]
    alert_rule_test:
      - alertname: RingcacheNodeSetAside
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: ringcache, member: b, reason: slow, severity: warning}
            exp_annotations: {summary: "b is set aside: slow."}
