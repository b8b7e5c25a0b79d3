# Alert rules for a Prometheus job named ringcache. docs/operating.md says what to do about each.
groups:
  - name: ringcache
    rules:
      - alert: RingcacheNodeDown
        expr: up{job="ringcache"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
      - alert: RingcacheNotServing
        expr: ringcache_ring_serving == 0 unless ringcache_ring_set_aside == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is refusing requests."
      # Peers report it too, since the node may not answer. The window spans its brief returns.
      - alert: RingcacheNodeSetAside
        expr: max by (job, member, reason) (max_over_time(ringcache_member_set_aside[2m]))
        for: 4m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.member }} is set aside: {{ $labels.reason }}."
      - alert: RingcacheSplit
        expr: >
          min by (job) (ringcache_ring_members unless ringcache_ring_set_aside == 1)
          < count by (job) (ringcache_ring_leaving == 0 unless ringcache_ring_set_aside == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Some running nodes cannot see each other.
      - alert: RingcacheShortOfCopies
        expr: ringcache_ring_slots_short > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} slots that are short of copies."
      - alert: RingcacheFailingRequests
        expr: rate(ringcache_failed_operations_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Operations through {{ $labels.instance }} keep failing."
      - alert: RingcacheMemoryTooSmall
        expr: >
          sum by (job) (rate(ringcache_evictions_total[10m])) > 0
          and sum by (job) (rate(ringcache_misses_total[10m]))
            > sum by (job) (rate(ringcache_hits_total[10m]))
        for: 30m
        labels: {severity: info}
        annotations:
          summary: The cache is evicting, and most reads miss.
      - alert: RingcachePinnedMemoryNearLimit
        expr: ringcache_memory_pinned_bytes > 0.9 * ringcache_memory_pinned_limit_bytes
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is nearly full of keys that it may not evict."
      - alert: RingcacheLogDropped
        expr: increase(ringcache_log_dropped_lines_total[10m]) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} is losing lines of its log."
      - alert: RingcacheConnectionsNearLimit
        expr: ringcache_connections > 0.9 * ringcache_connections_limit
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is near --max-connections."
