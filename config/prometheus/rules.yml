# Alerting rules for Prometheus. Scrape every instance under the job name "halts", and list this file in `rule_files`.
groups:
  - name: halts
    rules:
      - alert: HaltsNoLeader
        expr: absent(halts_up{job="halts"} == 1)
        for: 10s
        labels: { severity: critical }
        annotations:
          summary: No instance of Halts leads, so every status is unknown.
      - alert: HaltsInstanceDown
        expr: up{job="halts"} == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: The instance {{ $labels.instance }} does not answer.
      - alert: HaltsVenueHalted
        expr: max by (subject) (halts_state{state="halted"}) == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.subject }} is halted."
      - alert: HaltsVenueUnknown
        expr: min by (subject) (halts_state{state="unknown"} and on (instance) halts_up == 1) == 1
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: Halts cannot tell whether {{ $labels.subject }} is trading.
      - alert: HaltsLevelNear
        expr: min by (subject) (halts_trigger_distance_ratio) <= 0.01
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.subject }} is within 1% of its next trigger or limit."
      - alert: HaltsReferenceMissing
        expr: max by (symbol) (halts_reference_missing) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.symbol }} has no reference price for the coming session."
      - alert: HaltsAlertOpen
        expr: max by (kind) (halts_open_alerts{kind=~"stale_feed|suspect|limit|disk"}) > 0
        labels: { severity: warning }
        annotations:
          summary: An alert of the kind {{ $labels.kind }} is open on the dashboard.
      - alert: HaltsManyStocksPaused # The threshold is a starting point, and comes from no rule.
        expr: max by (kind) (halts_halted_stocks{kind="luld"}) >= 50
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} stocks are paused. Either the market is disorderly, or bad quotes cause false estimates."
      - alert: HaltsBehind
        expr: max(halts_input_lag_seconds) > 1
        for: 30s
        labels: { severity: warning }
        annotations:
          summary: Halts is more than a second behind its input.
