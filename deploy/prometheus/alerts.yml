# An app is the series that share a job and an app_id. Under --mixed, each kind of sensor has alerts of its own.
# docs/operations.md says more about each alert.
groups:
  - name: stream-nnpc-service
    rules:
      - alert: StreamNnpcDown
        expr: max by (job, app_id) (max_over_time(stream_nnpc_build_info[1d])) unless max by (job, app_id) (stream_nnpc_build_info)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No replica of {{ $labels.app_id }} answers."
          action: Read the last line of its log, which names the cause, and start it again.

      - alert: StreamNnpcNotReady
        # Mostly, not always, so that a replica that keeps reconnecting counts too.
        expr: avg by (job, app_id, instance) (avg_over_time(stream_nnpc_ready[5m])) < 0.5
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is not ready."
          action: Its /readyz gives the reason. Usually it cannot reach Kafka, and carries on by itself once it can.

      - alert: StreamNnpcStalled
        expr: |
          sum by (job, app_id, instance) (stream_nnpc_consumer_lag) > 0
          and sum by (job, app_id, instance) (rate(stream_nnpc_messages_total[2m])) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} takes no messages, and {{ $value | humanize }} are waiting."
          action: Check its log and the reason on stream_nnpc_paused_seconds_total. A restart loses nothing.

      - alert: StreamNnpcLagGrowing
        # More than a minute's work is waiting, and more than ten minutes ago.
        expr: |
          sum by (job, app_id) (stream_nnpc_consumer_lag) > 60 * (sum by (job, app_id) (rate(stream_nnpc_messages_total[5m])) > 0)
          and sum by (job, app_id) (stream_nnpc_consumer_lag) > sum by (job, app_id) (stream_nnpc_consumer_lag offset 10m)
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.app_id }} is falling behind: {{ $value | humanize }} messages are waiting."
          action: Add replicas, up to one a partition, or raise --hop, or send more samples in each message.

      - alert: StreamNnpcRejecting
        expr: sum by (job, app_id, reason) (rate(stream_nnpc_rejected_total[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.app_id }} keeps rejecting messages: {{ $labels.reason }}."
          action: Read the app's rejected topic, whose headers say what is wrong, and mend the producer or the settings.

      - alert: StreamNnpcInputLost
        expr: sum by (job, app_id) (increase(stream_nnpc_lost_offsets_total[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Kafka deleted input before {{ $labels.app_id }} read it."
          action: Raise the input topic's retention above the longest outage that you expect.

      - alert: StreamNnpcModelStale
        # Few segments are sampled for learning, so an idle or slow fleet may rightly keep a model for long.
        expr: |
          max by (job, app_id, kind) (stream_nnpc_model_age_seconds and ignoring (kind) stream_nnpc_frozen == 0) > 3600
          and sum by (job, app_id, kind) (increase(stream_nnpc_segments_total{status=~"known|novel"}[1h])) > 1000
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The model of {{ $labels.app_id }}{{ with $labels.kind }} ({{ . }}){{ end }} is {{ $value | humanizeDuration }} old."
          action: Check stream_nnpc_relabels_total. On timeouts, lower --reservoir or raise --relabel-timeout.

  - name: stream-nnpc-fleet
    rules:
      - alert: StreamNnpcDrift
        # A drift has lasted already. The maximum bridges a restart or a rebalance, which hides a stream for a moment.
        expr: max_over_time(sum by (job, app_id, kind) (stream_nnpc_drifted_streams)[5m:1m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Streams of {{ $labels.app_id }}{{ with $labels.kind }} ({{ . }}){{ end }} that have risen over their baselines: {{ $value }}."
          action: The status page shows what rose, where and since when. After a repair, run regimes --rebaseline.

      - alert: StreamNnpcNovelty
        expr: sum by (job, app_id, kind) (stream_nnpc_streams{status="novel"}) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Streams of {{ $labels.app_id }}{{ with $labels.kind }} ({{ . }}){{ end }} that are like no known regime: {{ $value }}."
          action: Open them on the status page to see where their spectra differ, then check the machine and the sensor.

      - alert: StreamNnpcNewRegime
        # Steady novelty soon becomes a regime, often before StreamNnpcNovelty has had time to fire.
        expr: sum by (job, app_id, kind) (increase(stream_nnpc_events_total{type="regime_appeared"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.app_id }}{{ with $labels.kind }} ({{ . }}){{ end }} has found a new regime."
          action: See on the status page which streams are in it. Once you know what it is, name it.

      - alert: StreamNnpcStreamsSilent
        expr: sum by (job, app_id, kind) (stream_nnpc_silent_streams) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Streams of {{ $labels.app_id }}{{ with $labels.kind }} ({{ . }}){{ end }} that have stopped sending: {{ $value }}."
          action: Filter the status page by Silent, and check those sensors and their gateway.

      - alert: StreamNnpcNoSignal
        expr: sum by (job, app_id, kind) (stream_nnpc_streams{status="no_signal"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Streams of {{ $labels.app_id }}{{ with $labels.kind }} ({{ . }}){{ end }} that are flat or mostly missing: {{ $value }}."
          action: Filter the status page by No signal, and look for a stuck or unplugged sensor.
