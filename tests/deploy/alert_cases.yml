# Cases for `promtool test rules`. Each lists all that fires, so an alert that should be quiet fails it too.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - name: the last replica going is an outage, and one of two is not
    interval: 1m
    input_series:
      - { series: 'stream_nnpc_build_info{job="gone", instance="r1"}', values: 1x5 stale }
      - { series: 'stream_nnpc_build_info{job="half", instance="r1"}', values: 1x5 stale }
      - { series: 'stream_nnpc_build_info{job="half", instance="r2"}', values: 1x20 }
    promql_expr_test:
      - expr: &firing sum without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 7m
        exp_samples: []
      - expr: *firing
        eval_time: 9m
        exp_samples:
          - { labels: '{alertname="StreamNnpcDown", job="gone"}', value: 1 }

  - name: apps that share a job are told apart
    interval: 1m
    input_series:
      - { series: 'stream_nnpc_build_info{job="pods", app_id="gone", instance="r1"}', values: 1x5 stale }
      - { series: 'stream_nnpc_build_info{job="pods", app_id="alive", instance="r2"}', values: 1x20 }
      - { series: 'stream_nnpc_streams{job="pods", app_id="alive", instance="r2", status="novel"}', values: 1x20 }
    promql_expr_test:
      - expr: *firing
        eval_time: 9m
        exp_samples:
          - { labels: '{alertname="StreamNnpcDown", job="pods", app_id="gone"}', value: 1 }
          - { labels: '{alertname="StreamNnpcNovelty", job="pods", app_id="alive"}', value: 1 }

  - name: kinds of sensor are told apart
    interval: 1m
    input_series:
      - { series: 'stream_nnpc_streams{job="a", app_id="plant", kind="T@1Hz", status="novel"}', values: 2x20 }
      - { series: 'stream_nnpc_streams{job="a", app_id="plant", kind="3ch@5kHz", status="novel"}', values: 0x20 }
      - { series: 'stream_nnpc_streams{job="a", app_id="plant", kind="3ch@5kHz", status="no_signal"}', values: 1x20 }
      - { series: 'stream_nnpc_drifted_streams{job="a", app_id="plant", kind="T@1Hz"}', values: 1x20 }
      - { series: 'stream_nnpc_drifted_streams{job="a", app_id="plant", kind="3ch@5kHz"}', values: 1x20 }
      - { series: 'stream_nnpc_silent_streams{job="a", app_id="plant", kind="T@1Hz"}', values: 1x20 }
      - { series: 'stream_nnpc_events_total{job="a", app_id="plant", kind="T@1Hz", type="regime_appeared"}', values: 0x9 1x10 }
    promql_expr_test:
      - expr: *firing
        eval_time: 17m
        exp_samples:
          - { labels: '{alertname="StreamNnpcNovelty", job="a", app_id="plant", kind="T@1Hz"}', value: 1 }
          - { labels: '{alertname="StreamNnpcNoSignal", job="a", app_id="plant", kind="3ch@5kHz"}', value: 1 }
          - { labels: '{alertname="StreamNnpcDrift", job="a", app_id="plant", kind="T@1Hz"}', value: 1 }
          - { labels: '{alertname="StreamNnpcDrift", job="a", app_id="plant", kind="3ch@5kHz"}', value: 1 }
          - { labels: '{alertname="StreamNnpcStreamsSilent", job="a", app_id="plant", kind="T@1Hz"}', value: 1 }
          - { labels: '{alertname="StreamNnpcNewRegime", job="a", app_id="plant", kind="T@1Hz"}', value: 1 }
    alert_rule_test:
      - alertname: StreamNnpcNovelty
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, job: a, app_id: plant, kind: T@1Hz }
            exp_annotations:
              summary: "Streams of plant (T@1Hz) that are like no known regime: 2."
              action: Open them on the status page to see where their spectra differ, then check the machine and the sensor.

  - name: a replica that is mostly not ready is reported, and a rebalance is not
    interval: 1m
    input_series:
      - { series: 'stream_nnpc_ready{job="a", instance="cut-off"}', values: 1x4 0x20 }
      - { series: 'stream_nnpc_ready{job="a", instance="flapping"}', values: 0 0 0 1 0 0 0 1 0 0 0 1 0 0 0 1 }
      - { series: 'stream_nnpc_ready{job="a", instance="rebalanced"}', values: 1x9 0 1x10 }
    promql_expr_test:
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - { labels: '{alertname="StreamNnpcNotReady", job="a", instance="cut-off"}', value: 1 }
          - { labels: '{alertname="StreamNnpcNotReady", job="a", instance="flapping"}', value: 1 }

  - name: one replica stalls while another works and a third has nothing to do
    interval: 1m
    input_series:
      - { series: 'stream_nnpc_consumer_lag{job="a", instance="stuck"}', values: 0+100x20 }
      - { series: 'stream_nnpc_messages_total{job="a", instance="stuck"}', values: 500x20 }
      - { series: 'stream_nnpc_consumer_lag{job="a", instance="busy"}', values: 5x20 }
      - { series: 'stream_nnpc_messages_total{job="a", instance="busy"}', values: 0+600x20 }
      - { series: 'stream_nnpc_consumer_lag{job="a", instance="idle"}', values: 0x20 }
      - { series: 'stream_nnpc_messages_total{job="a", instance="idle"}', values: 500x20 }
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples: []
      - expr: *firing
        eval_time: 8m
        exp_samples:
          - { labels: '{alertname="StreamNnpcStalled", job="a", instance="stuck"}', value: 1 }

  - name: lag that grows is reported, and lag that shrinks or is a few seconds' work is not
    interval: 1m
    input_series:
      - { series: 'stream_nnpc_consumer_lag{job="growing", instance="r1"}', values: 0+300x40 }
      - { series: 'stream_nnpc_messages_total{job="growing", instance="r1"}', values: 0+600x40 }
      - { series: 'stream_nnpc_consumer_lag{job="catching-up", instance="r1"}', values: 90000-300x40 }
      - { series: 'stream_nnpc_messages_total{job="catching-up", instance="r1"}', values: 0+600x40 }
      - { series: 'stream_nnpc_consumer_lag{job="small", instance="r1"}', values: 0+5x40 }
      - { series: 'stream_nnpc_messages_total{job="small", instance="r1"}', values: 0+600x40 }
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples: []
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="StreamNnpcLagGrowing", job="growing"}', value: 1 }

  - name: steady rejects are reported by reason, and a single one is not
    interval: 1m
    input_series:
      - { series: 'stream_nnpc_rejected_total{job="a", instance="r1", reason="channels"}', values: 0+2x20 }
      - { series: 'stream_nnpc_rejected_total{job="a", instance="r1", reason="malformed"}', values: 0x4 1x15 }
    promql_expr_test:
      - expr: *firing
        eval_time: 8m
        exp_samples: []
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - { labels: '{alertname="StreamNnpcRejecting", job="a", reason="channels"}', value: 1 }
      - expr: *firing
        eval_time: 18m
        exp_samples:
          - { labels: '{alertname="StreamNnpcRejecting", job="a", reason="channels"}', value: 1 }

  - name: lost input is reported for an hour
    interval: 1m
    input_series:
      - { series: 'stream_nnpc_lost_offsets_total{job="a", instance="r1"}', values: 0x4 70x70 }
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples: []
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="StreamNnpcInputLost", job="a"}', value: 1 }
      - expr: *firing
        eval_time: 70m
        exp_samples: []

  - name: an old model is stale unless it is frozen or the fleet is idle
    interval: 1m
    input_series:
      - { series: 'stream_nnpc_model_age_seconds{job="stale", instance="r1"}', values: 0+60x80 }
      - { series: 'stream_nnpc_frozen{job="stale", instance="r1"}', values: 0x80 }
      - { series: 'stream_nnpc_segments_total{job="stale", instance="r1", status="known"}', values: 0+100x80 }
      - { series: 'stream_nnpc_model_age_seconds{job="frozen", instance="r1"}', values: 0+60x80 }
      - { series: 'stream_nnpc_frozen{job="frozen", instance="r1"}', values: 1x80 }
      - { series: 'stream_nnpc_segments_total{job="frozen", instance="r1", status="known"}', values: 0+100x80 }
      - { series: 'stream_nnpc_model_age_seconds{job="idle", instance="r1"}', values: 0+60x80 }
      - { series: 'stream_nnpc_frozen{job="idle", instance="r1"}', values: 0x80 }
      - { series: 'stream_nnpc_segments_total{job="idle", instance="r1", status="known"}', values: 0+1x80 }
      - { series: 'stream_nnpc_model_age_seconds{job="fresh", instance="r1"}', values: 30x80 }
      - { series: 'stream_nnpc_frozen{job="fresh", instance="r1"}', values: 0x80 }
      - { series: 'stream_nnpc_segments_total{job="fresh", instance="r1", status="known"}', values: 0+100x80 }
    promql_expr_test:
      - expr: *firing
        eval_time: 65m
        exp_samples: []
      - expr: *firing
        eval_time: 75m
        exp_samples:
          - { labels: '{alertname="StreamNnpcModelStale", job="stale"}', value: 1 }

  - name: lasting novelty on any replica is reported, and a blip is not
    interval: 1m
    input_series:
      - { series: 'stream_nnpc_streams{job="lasting", instance="r1", status="novel"}', values: 0x10 }
      - { series: 'stream_nnpc_streams{job="lasting", instance="r2", status="novel"}', values: 0 1x9 }
      - { series: 'stream_nnpc_streams{job="blip", instance="r1", status="novel"}', values: 0 0 0 1 1 0x5 }
      - { series: 'stream_nnpc_streams{job="blip", instance="r1", status="known"}', values: 9x10 }
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples: []
      - expr: *firing
        eval_time: 4m
        exp_samples:
          - { labels: '{alertname="StreamNnpcNovelty", job="lasting"}', value: 1 }

  - name: a new regime is reported for a quarter of an hour, and a restart or a change is not
    interval: 1m
    input_series:
      - { series: 'stream_nnpc_events_total{job="new", instance="r1", type="regime_appeared"}', values: 3x4 4x25 }
      - { series: 'stream_nnpc_events_total{job="restarted", instance="r1", type="regime_appeared"}', values: 3x4 0x25 }
      - { series: 'stream_nnpc_events_total{job="restarted", instance="r1", type="stream_changed"}', values: 0+9x30 }
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="StreamNnpcNewRegime", job="new"}', value: 1 }
      - expr: *firing
        eval_time: 25m
        exp_samples: []

  - name: streams that stay silent or flat are reported
    interval: 1m
    input_series:
      - { series: 'stream_nnpc_silent_streams{job="a", instance="r1"}', values: 0 2x20 }
      - { series: 'stream_nnpc_silent_streams{job="back", instance="r1"}', values: 0 2x5 0x14 }
      - { series: 'stream_nnpc_streams{job="a", instance="r1", status="no_signal"}', values: 0 1x20 }
    promql_expr_test:
      - expr: *firing
        eval_time: 9m
        exp_samples: []
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - { labels: '{alertname="StreamNnpcStreamsSilent", job="a"}', value: 1 }
      - expr: *firing
        eval_time: 17m
        exp_samples:
          - { labels: '{alertname="StreamNnpcStreamsSilent", job="a"}', value: 1 }
          - { labels: '{alertname="StreamNnpcNoSignal", job="a"}', value: 1 }

  - name: drift is reported through a restart, and no longer once it is over
    interval: 1m
    input_series:
      - { series: 'stream_nnpc_drifted_streams{job="a", instance="r1"}', values: 0x4 1x4 stale _ 1x2 0x20 }
      - { series: 'stream_nnpc_drifted_streams{job="healthy", instance="r2"}', values: 0x30 }
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples: []
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - { labels: '{alertname="StreamNnpcDrift", job="a"}', value: 1 }
      - expr: *firing
        eval_time: 22m
        exp_samples: []
