# For `promtool test rules`. Each alert has a case that fires, and one that stays silent.
rule_files: [../../deploy/prometheus/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'stream_fts_ready{instance="a"}', values: 1x5 0x10}
      - {series: 'up{job="stream-fts",instance="a"}', values: 1x15}
      - {series: stream_fts_ticks_total, values: 0+100x10 1000x20}
      - {series: stream_fts_consumer_lag, values: 90000-5000x10 40000+9000x20}
      - {series: 'stream_fts_rejected_total{reason="invalid"}', values: 0x10 3x20}
    alert_rule_test:
      - {eval_time: 5m, alertname: NotReady}
      - eval_time: 10m
        alertname: NotReady
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: A forecaster is down or cannot reach Kafka.}
      - {eval_time: 11m, alertname: FeedStalled}
      - eval_time: 17m
        alertname: FeedStalled
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No ticks for six minutes of trading hours.}
      - {eval_time: 10m, alertname: LagGrowing}
      - eval_time: 22m
        alertname: LagGrowing
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: Ticks arrive faster than they are forecast.}
      - {eval_time: 9m, alertname: Rejections}
      - eval_time: 12m
        alertname: Rejections
        exp_alerts:
          - exp_labels: {severity: warning, reason: invalid}
            exp_annotations: {summary: Messages are rejected as invalid. See the dead letters.}
  - interval: 1m
    input_series:
      - {series: 'stream_fts_target_coverage{instance="a"}', values: 0.9x30}
      - {series: 'stream_fts_skill{instance="a",symbol="BAD"}', values: -0.05x30}
      - {series: 'stream_fts_skill{instance="a",symbol="GOOD"}', values: 0.05x30}
      - {series: 'stream_fts_skill{instance="a",symbol="YOUNG"}', values: -0.05x30}
      - {series: 'stream_fts_interval_coverage{instance="a",symbol="BAD"}', values: 0.7x30}
      - {series: 'stream_fts_interval_coverage{instance="a",symbol="GOOD"}', values: 0.91x30}
      - {series: 'stream_fts_interval_coverage{instance="a",symbol="YOUNG"}', values: 0.7x30}
      - {series: 'stream_fts_window_ticks{instance="a",symbol="BAD"}', values: 1000x30}
      - {series: 'stream_fts_window_ticks{instance="a",symbol="GOOD"}', values: 1000x30}
      - {series: 'stream_fts_window_ticks{instance="a",symbol="YOUNG"}', values: 40x30}
    alert_rule_test:
      - {eval_time: 10m, alertname: WorseThanLastPrice}
      - eval_time: 20m
        alertname: WorseThanLastPrice
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, symbol: BAD}
            exp_annotations: {summary: The last price beats the forecasts of BAD.}
      - {eval_time: 10m, alertname: CoverageOff}
      - eval_time: 20m
        alertname: CoverageOff
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, symbol: BAD}
            exp_annotations: {summary: The intervals of BAD miss their coverage.}
  - interval: 1m
    input_series:
      - {series: 'stream_fts_timely_mark_skill{symbol="BAD"}', values: -0.05x30}
      - {series: 'stream_fts_timely_mark_skill{symbol="GOOD"}', values: 0.2x30}
      - {series: 'stream_fts_window_ticks{symbol="BAD"}', values: 1000x30}
      - {series: 'stream_fts_window_ticks{symbol="GOOD"}', values: 1000x30}
      - {series: stream_fts_split_families, values: 0x10 1x20}
      - {series: stream_fts_stalled_seconds, values: 0 20 0x8 30+60x20}
      - {series: stream_fts_rival_groups, values: 0x10 1x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: NothingCommitted}
      - eval_time: 13m
        alertname: NothingCommitted
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: A forecaster has committed nothing for a minute. Its /readyz and its log name the cause.}
      - {eval_time: 9m, alertname: RivalGroup}
      - eval_time: 12m
        alertname: RivalGroup
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: Another group writes to the same forecasts or marks topic. The log names it.}
      - {eval_time: 10m, alertname: MarksWorseThanLastPrice}
      - eval_time: 20m
        alertname: MarksWorseThanLastPrice
        exp_alerts:
          - exp_labels: {severity: warning, symbol: BAD}
            exp_annotations: {summary: The last price beats the marks of BAD.}
      - {eval_time: 9m, alertname: FamilySplit}
      - eval_time: 12m
        alertname: FamilySplit
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "A symbol came off its family's partition, and gets no marks. The log names it."}
  - interval: 1m
    input_series:
      - {series: 'stream_fts_family_message_age_seconds{family="QUIET"}', values: 0+60x20}
      - {series: 'stream_fts_family_mark_age_seconds{family="QUIET"}', values: 0+60x20}
      - {series: 'stream_fts_family_message_age_seconds{family="STUCK"}', values: 1x20}
      - {series: 'stream_fts_family_mark_age_seconds{family="STUCK"}', values: 0+60x20}
    alert_rule_test:
      - {eval_time: 5m, alertname: FamilySilent}
      - eval_time: 10m
        alertname: FamilySilent
        exp_alerts:
          - exp_labels: {severity: warning, family: QUIET}
            exp_annotations: {summary: No tick of the family QUIET for six minutes of trading hours.}
      - {eval_time: 7m, alertname: MarksStopped}
      - eval_time: 10m
        alertname: MarksStopped
        exp_alerts:
          - exp_labels: {severity: critical, family: STUCK}
            exp_annotations: {summary: "The family STUCK has ticks, and has had no mark for five minutes."}
  - interval: 1m
    input_series:
      - {series: stream_fts_wrong_times_total, values: 0x10 1x20}
      - {series: 'stream_fts_passed_over_total{reason="already_learned"}', values: 0 9x9 9+50x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: WrongTimes}
      - eval_time: 12m
        alertname: WrongTimes
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Ticks or clocks came with wrong time stamps, and marks were lost. The log names the family."}
      - {eval_time: 4m, alertname: TicksTakenForLearned}
      - eval_time: 16m
        alertname: TicksTakenForLearned
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: Ticks keep being dropped as already learned. The loaded state may end at a wrong time.}
