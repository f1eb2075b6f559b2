groups:
  - name: stream-fts
    rules:
      - alert: NotReady
        expr: stream_fts_ready == 0 or up{job="stream-fts"} == 0 or absent(up{job="stream-fts"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A forecaster is down or cannot reach Kafka.

      - alert: FeedStalled
        expr: sum(rate(stream_fts_ticks_total[2m])) == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: No ticks for five minutes. Mute this outside trading hours.

      - alert: LagGrowing
        expr: sum(stream_fts_consumer_lag) > 10000 and sum(deriv(stream_fts_consumer_lag[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Ticks arrive faster than they are forecast.

      # The two accuracy alerts wait for a full window: a few dozen ticks prove nothing.
      - alert: WorseThanLastPrice
        expr: stream_fts_skill < -0.02 and stream_fts_window_ticks >= 1000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The last price beats the forecasts of {{ $labels.symbol }}."

      - alert: CoverageOff
        expr: >-
          abs(stream_fts_interval_coverage - on (instance) group_left stream_fts_target_coverage) > 0.06
          and stream_fts_window_ticks >= 1000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The intervals of {{ $labels.symbol }} miss their coverage."

      - alert: Rejections
        expr: sum by (reason) (increase(stream_fts_rejected_total[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Messages are rejected as {{ $labels.reason }}. See the dead letters."

      - alert: MarksWorseThanLastPrice
        expr: stream_fts_timely_mark_skill < -0.02 and stream_fts_window_ticks >= 1000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The last price beats the marks of {{ $labels.symbol }}."

      - alert: FamilySplit
        expr: stream_fts_split_families > 0
        labels: {severity: warning}
        annotations:
          summary: A symbol came off its family's partition, and gets no marks. The log names it.

      - alert: FamilySilent
        expr: stream_fts_family_message_age_seconds > 300
        labels: {severity: warning}
        annotations:
          summary: "No tick of the family {{ $labels.family }} for five minutes. Mute this outside trading hours."

      - alert: MarksStopped
        expr: stream_fts_family_mark_age_seconds > 300 and stream_fts_family_message_age_seconds < 60
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The family {{ $labels.family }} has ticks, and has had no mark for five minutes."

      - alert: NothingCommitted
        expr: stream_fts_stalled_seconds > 60
        labels: {severity: critical}
        annotations:
          summary: A forecaster has committed nothing for a minute. Its /readyz and its log name the cause.

      - alert: RivalGroup
        expr: stream_fts_rival_groups > 0
        labels: {severity: critical}
        annotations:
          summary: Another group writes to the same forecasts or marks topic. The log names it.
