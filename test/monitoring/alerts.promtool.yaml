# For `promtool test rules`. Each alert is shown firing, beside pools that come close and must not fire it.
rule_files: [../../charts/celery-pool/files/alerts.yaml]

tests:
  - name: backlog at max replicas
    interval: 1m
    input_series:
      - { series: 'celery_pool_queue_tasks{namespace="n",pool="behind",state="ready"}', values: 900x20 }
      - { series: 'celery_pool_scaling_reason{namespace="n",pool="behind",reason="MaxReplicas"}', values: 1x20 }
      - { series: 'celery_pool_queue_oldest_task_age_seconds{namespace="n",pool="behind"}', values: 90x20 }
      - { series: 'celery_pool_target_wait_seconds{namespace="n",pool="behind"}', values: 10x20 }
      - { series: 'celery_pool_queue_tasks{namespace="n",pool="age-unknown",state="ready"}', values: 700x20 }
      - { series: 'celery_pool_scaling_reason{namespace="n",pool="age-unknown",reason="MaxReplicas"}', values: 1x20 }
      - { series: 'celery_pool_queue_tasks{namespace="n",pool="in-time",state="ready"}', values: 50x20 }
      - { series: 'celery_pool_scaling_reason{namespace="n",pool="in-time",reason="MaxReplicas"}', values: 1x20 }
      - { series: 'celery_pool_queue_oldest_task_age_seconds{namespace="n",pool="in-time"}', values: 4x20 }
      - { series: 'celery_pool_target_wait_seconds{namespace="n",pool="in-time"}', values: 10x20 }
      - { series: 'celery_pool_queue_tasks{namespace="n",pool="growing",state="ready"}', values: 900x20 }
      - { series: 'celery_pool_scaling_reason{namespace="n",pool="growing",reason="Backlog"}', values: 1x20 }
    alert_rule_test:
      - { alertname: CeleryPoolBacklogAtMaxReplicas, eval_time: 9m }
      - alertname: CeleryPoolBacklogAtMaxReplicas
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: "n", pool: behind }
            exp_annotations: { summary: "n/behind is at maxReplicas and behind, with 900 tasks waiting." }
          - exp_labels: { severity: warning, namespace: "n", pool: age-unknown }
            exp_annotations: { summary: "n/age-unknown is at maxReplicas and behind, with 700 tasks waiting." }

  - name: no consumer
    interval: 1m
    input_series:
      - { series: 'celery_pool_queue_tasks{namespace="n",pool="stuck",state="ready"}', values: 3x10 }
      - { series: 'celery_pool_replicas{namespace="n",pool="stuck",state="ready"}', values: 0x10 }
      - { series: 'celery_pool_queue_tasks{namespace="n",pool="wrong-queue",state="ready"}', values: 8x10 }
      - { series: 'celery_pool_replicas{namespace="n",pool="wrong-queue",state="ready"}', values: 1x10 }
      - { series: 'celery_pool_scaling_reason{namespace="n",pool="wrong-queue",reason="Stalled"}', values: 1x10 }
      - { series: 'celery_pool_queue_tasks{namespace="n",pool="waking",state="ready"}', values: 3x10 }
      - { series: 'celery_pool_replicas{namespace="n",pool="waking",state="ready"}', values: 0 0 1x8 }
      - { series: 'celery_pool_queue_tasks{namespace="n",pool="suspended",state="ready"}', values: 3x10 }
      - { series: 'celery_pool_replicas{namespace="n",pool="suspended",state="ready"}', values: 0x10 }
      - { series: 'celery_pool_suspended{namespace="n",pool="suspended"}', values: 1x10 }
    alert_rule_test:
      - alertname: CeleryPoolNoConsumer
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: "n", pool: stuck }
            exp_annotations: { summary: n/stuck has 3 tasks waiting and no pod that takes them. }
          - exp_labels: { severity: critical, namespace: "n", pool: wrong-queue }
            exp_annotations: { summary: n/wrong-queue has 8 tasks waiting and no pod that takes them. }

  - name: forgeries
    interval: 1m
    input_series:
      - series: 'celery_pool_messages_quarantined_total{namespace="n",pool="awake",reason="bad_signature"}'
        values: 0x20 1x30
      # A pod that the forgery woke, scraped once.
      - series: 'celery_pool_messages_quarantined_total{namespace="n",pool="woken",reason="unsigned"}'
        values: _x20 1 stale
      - series: 'celery_pool_messages_quarantined_total{namespace="n",pool="long-ago",reason="unsigned"}'
        values: 7x50
      - series: 'celery_pool_messages_quarantined_total{namespace="n",pool="other-fault",reason="unknown_task"}'
        values: 0+1x50
    alert_rule_test:
      - alertname: CeleryPoolForgedTasks
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: "n", pool: awake, reason: bad_signature }
            exp_annotations: { summary: n/awake refused tasks for their signature (bad_signature). }
          - exp_labels: { severity: critical, namespace: "n", pool: woken, reason: unsigned }
            exp_annotations: { summary: n/woken refused tasks for their signature (unsigned). }
      - { alertname: CeleryPoolForgedTasks, eval_time: 45m }

  - name: quarantine growing
    interval: 1m
    input_series:
      - { series: 'celery_pool_queue_tasks{namespace="n",pool="growing",state="quarantined"}', values: 1x5 4x50 }
      - { series: 'celery_pool_queue_tasks{namespace="n",pool="steady",state="quarantined"}', values: 9x50 }
      - { series: 'celery_pool_queue_tasks{namespace="n",pool="purged",state="quarantined"}', values: 9x5 0x50 }
    alert_rule_test:
      - alertname: CeleryPoolQuarantineGrowing
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: "n", pool: growing }
            exp_annotations: { summary: n/growing set 3 messages aside in the last 30 minutes. }
      - { alertname: CeleryPoolQuarantineGrowing, eval_time: 45m }

  - name: failure rate
    interval: 1m
    input_series:
      - { series: 'celery_pool_tasks_total{namespace="n",pool="p",task="bad",state="failure"}', values: 0+10x20 }
      - { series: 'celery_pool_tasks_total{namespace="n",pool="p",task="bad",state="success"}', values: 0+30x20 }
      - { series: 'celery_pool_tasks_total{namespace="n",pool="p",task="good",state="failure"}', values: 0+1x20 }
      - { series: 'celery_pool_tasks_total{namespace="n",pool="p",task="good",state="success"}', values: 0+99x20 }
      - { series: 'celery_pool_tasks_total{namespace="n",pool="p",task="rare",state="failure"}', values: 0x7 1x13 }
    alert_rule_test:
      - alertname: CeleryPoolHighFailureRate
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: "n", pool: p, task: bad }
            exp_annotations: { summary: 25% of bad fails in n/p. }

  - name: broker unreadable, and other faults
    interval: 1m
    input_series:
      - { series: 'celery_pool_broker_readable{namespace="n",pool="cut-off"}', values: 0x20 }
      - { series: 'celery_pool_ready{namespace="n",pool="cut-off"}', values: 0x20 }
      - { series: 'celery_pool_broker_readable{namespace="n",pool="blip"}', values: 1 1 1 0 1x16 }
      - { series: 'celery_pool_broker_readable{namespace="n",pool="no-keys"}', values: 1x20 }
      - { series: 'celery_pool_ready{namespace="n",pool="no-keys"}', values: 0x20 }
    alert_rule_test:
      - alertname: CeleryPoolBrokerUnreadable
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: "n", pool: cut-off }
            exp_annotations: { summary: "The operator cannot read the queues of n/cut-off, so its size is frozen." }
      - alertname: CeleryPoolNotReady
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: "n", pool: no-keys }
            exp_annotations: { summary: n/no-keys is not ready. Its conditions say why. }

  - name: operator down
    interval: 1m
    input_series:
      - { series: 'celery_pool_operator_leader{pod="a"}', values: 1 1 stale }
      - { series: 'celery_pool_operator_leader{pod="b"}', values: 0 0 0 1x6 0x10 }
    alert_rule_test:
      - { alertname: CeleryPoolOperatorDown, eval_time: 6m }
      - alertname: CeleryPoolOperatorDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: No celery-pool operator is leading, so no pool is scaled and sleeping pools do not wake.

  - name: a sleeping pool fires nothing
    interval: 1m
    input_series:
      - { series: 'celery_pool_operator_leader{pod="a"}', values: 1x60 }
      - { series: 'celery_pool_queue_tasks{namespace="n",pool="p",state="ready"}', values: 0x60 }
      - { series: 'celery_pool_queue_tasks{namespace="n",pool="p",state="scheduled"}', values: 40x60 }
      - { series: 'celery_pool_queue_tasks{namespace="n",pool="p",state="quarantined"}', values: 2x60 }
      - { series: 'celery_pool_replicas{namespace="n",pool="p",state="ready"}', values: 0x60 }
      - { series: 'celery_pool_scaling_reason{namespace="n",pool="p",reason="Idle"}', values: 1x60 }
      - { series: 'celery_pool_broker_readable{namespace="n",pool="p"}', values: 1x60 }
      - { series: 'celery_pool_ready{namespace="n",pool="p"}', values: 1x60 }
      - { series: 'celery_pool_suspended{namespace="n",pool="p"}', values: 0x60 }
    promql_expr_test:
      - { expr: "count_over_time(ALERTS[1h])", eval_time: 60m }
