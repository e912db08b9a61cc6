# A plain Prometheus rule file, which the chart wraps in a PrometheusRule. docs/operations.md says what to do about each alert.
groups:
  - name: celery-pool
    rules:
      - alert: CeleryPoolBacklogAtMaxReplicas
        # The policy wants more pods than it may have. Where the oldest task's age is known, that must be past the target too.
        expr: |
          max by (namespace, pool) (celery_pool_queue_tasks{state="ready"}) > 0
          and on (namespace, pool) celery_pool_scaling_reason{reason="MaxReplicas"} == 1
          unless on (namespace, pool) celery_pool_queue_oldest_task_age_seconds <= celery_pool_target_wait_seconds
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pool }} is at maxReplicas and behind, with {{ $value }} tasks waiting."

      - alert: CeleryPoolNoConsumer
        expr: |
          max by (namespace, pool) (celery_pool_queue_tasks{state="ready"}) > 0
          and on (namespace, pool) (celery_pool_replicas{state="ready"} == 0 or celery_pool_scaling_reason{reason="Stalled"})
          unless on (namespace, pool) celery_pool_suspended == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pool }} has {{ $value }} tasks waiting and no pod that takes them."

      - alert: CeleryPoolForgedTasks
        # A pod that a forgery woke has refused it before its first scrape, where increase() alone sees nothing.
        expr: |
          sum by (namespace, pool, reason) (
            (
              last_over_time(celery_pool_messages_quarantined_total{reason=~"unsigned|unknown_key|bad_signature|expired_key|not_permitted|wrong_audience|replayed"}[15m])
              unless celery_pool_messages_quarantined_total offset 15m
            )
            or increase(celery_pool_messages_quarantined_total{reason=~"unsigned|unknown_key|bad_signature|expired_key|not_permitted|wrong_audience|replayed"}[15m])
          ) > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pool }} refused tasks for their signature ({{ $labels.reason }})."

      - alert: CeleryPoolQuarantineGrowing
        expr: |
          max by (namespace, pool) (celery_pool_queue_tasks{state="quarantined"})
          - min by (namespace, pool) (min_over_time(celery_pool_queue_tasks{state="quarantined"}[30m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pool }} set {{ $value }} messages aside in the last 30 minutes."

      - alert: CeleryPoolHighFailureRate
        expr: |
          sum by (namespace, pool, task) (rate(celery_pool_tasks_total{state="failure"}[10m]))
          / sum by (namespace, pool, task) (rate(celery_pool_tasks_total{state=~"success|failure"}[10m])) > 0.05
          and sum by (namespace, pool, task) (increase(celery_pool_tasks_total{state="failure"}[10m])) >= 5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of {{ $labels.task }} fails in {{ $labels.namespace }}/{{ $labels.pool }}."

      - alert: CeleryPoolBrokerUnreadable
        expr: max by (namespace, pool) (celery_pool_broker_readable) == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The operator cannot read the queues of {{ $labels.namespace }}/{{ $labels.pool }}, so its size is frozen."

      - alert: CeleryPoolNotReady
        expr: |
          max by (namespace, pool) (celery_pool_ready) == 0
          unless on (namespace, pool) celery_pool_broker_readable == 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pool }} is not ready. Its conditions say why."

      - alert: CeleryPoolOperatorDown
        expr: absent(celery_pool_operator_leader == 1)
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "No celery-pool operator is leading, so no pool is scaled and sleeping pools do not wake."
