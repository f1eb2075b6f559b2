# Give the service --hours, so that a closed market raises no alert. A holiday still does.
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
        # Six minutes, since nothing trades in the five of a closing auction.
        expr: sum(rate(stream_fts_ticks_total[2m])) == 0 unless on () stream_fts_market_closed == 1
        for: 4m
        labels: {severity: critical}
        annotations:
          summary: No ticks for six minutes of trading hours.

      - alert: LagGrowing
        expr: sum(stream_fts_consumer_lag) > 10000 and sum(deriv(stream_fts_consumer_lag[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Ticks arrive faster than they are forecast.

      # The accuracy alerts wait for a full window, since a few dozen ticks prove nothing. They leave out a symbol that has
      # stopped trading, whose gauges stay as they were.
      - alert: WorseThanLastPrice
        expr: >-
          stream_fts_skill < -0.02 and stream_fts_window_ticks >= 1000
          unless changes(stream_fts_rmse[10m]) == 0
          unless on (instance) stream_fts_market_closed == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The last price beats the forecasts of {{ $labels.symbol }}."

      - alert: CoverageOff
        # On an ordinary day, a window of a stock future with a coarse tick covers between 82% and 99%.
        expr: >-
          abs(stream_fts_interval_coverage - on (instance) group_left stream_fts_target_coverage) > 0.09
          and stream_fts_window_ticks >= 1000
          unless changes(stream_fts_rmse[10m]) == 0
          unless on (instance) stream_fts_market_closed == 1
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
        expr: >-
          stream_fts_timely_mark_skill < -0.02 and stream_fts_window_ticks >= 1000
          unless changes(stream_fts_rmse[10m]) == 0
          unless on (instance) stream_fts_market_closed == 1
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
        expr: >-
          stream_fts_family_message_age_seconds > 360
          unless on (instance) max_over_time(stream_fts_market_closed[6m]) == 1
        labels: {severity: warning}
        annotations:
          summary: "No tick of the family {{ $labels.family }} for six minutes of trading hours."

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

      - alert: WrongTimes
        expr: sum(increase(stream_fts_wrong_times_total[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Ticks or clocks came with wrong time stamps, and marks were lost. The log names the family.

      - alert: TicksTakenForLearned
        # A vendor sends each symbol's last trade again after a restart, which is over at once.
        expr: sum(increase(stream_fts_passed_over_total{reason="already_learned"}[2m])) > 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: Ticks keep being dropped as already learned. The loaded state may end at a wrong time.
