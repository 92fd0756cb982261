# Each alert must fire for its cause, and stay quiet for what only looks like it.
# A sample a minute; `0x9` is ten zeros.
rule_files:
  - alerts.yml
evaluation_interval: 30s

tests:
  - name: a controller that is gone, beside one that only restarts
    interval: 1m
    input_series:
      - { series: 'up{job="bandplan", instance="gone"}', values: 1 1 0x9 }
      - { series: 'up{job="bandplan", instance="restarts"}', values: 1 1 0 1x8 }
      - { series: 'up{job="other", instance="other"}', values: 0x11 }
    alert_rule_test:
      - { eval_time: 2m30s, alertname: BandplanDown, exp_alerts: [] }
      - eval_time: 3m
        alertname: BandplanDown
        exp_alerts:
          - exp_labels: { severity: critical, job: bandplan, instance: gone }
            exp_annotations:
              summary: The controller at gone does not answer.
              remedy: Cells hold their masks. Read `journalctl -u bandplan`, and start it again.
      - { eval_time: 10m, alertname: BandplanNotScraped, exp_alerts: [] }

  - name: a misnamed job
    interval: 1m
    input_series:
      - { series: 'up{job="spectrum", instance="a"}', values: 1x10 }
    promql_expr_test:
      - eval_time: 6m
        expr: &firing count by (alertname, instance, network, cell, reason) (ALERTS{alertstate="firing"})
        exp_samples:
          - { labels: '{alertname="BandplanNotScraped"}', value: 1 }

  - name: a stall, and a refused reload that is mended
    interval: 1m
    input_series:
      - &up { series: 'up{job="bandplan", instance="a"}', values: 1x40 }
      - { series: 'bandplan_loop_stalled{instance="a"}', values: 0 0 1 1 0x9 }
      - { series: 'bandplan_config_last_reload_successful{instance="a"}', values: 1 1 0 0 1x9 }
    promql_expr_test:
      - { eval_time: 1m, expr: *firing, exp_samples: [] }
      - eval_time: 3m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="BandplanLoopStalled", instance="a"}', value: 1 }
          - { labels: '{alertname="BandplanReloadFailed", instance="a"}', value: 1 }
      - { eval_time: 5m, expr: *firing, exp_samples: [] }

  - name: a lost broker rings once, not once for each cell
    interval: 1m
    input_series:
      - *up
      - &active { series: 'bandplan_active{job="bandplan", instance="a"}', values: 1x40 }
      - { series: 'bandplan_mqtt_connected{job="bandplan", instance="a"}', values: 1 0x20 }
      - { series: 'bandplan_cell_silent{job="bandplan", instance="a", cell="c1"}', values: 0 1x20 }
      - { series: 'bandplan_cell_overloaded{job="bandplan", instance="a", cell="c1"}', values: 1x20 }
    promql_expr_test:
      - eval_time: 10m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="BandplanBrokerDown", instance="a"}', value: 1 }

  - name: a link that keeps dropping, beside one broker restart
    interval: 1m
    input_series:
      - *up
      - { series: 'bandplan_mqtt_connections_total{instance="a"}', values: 1+1x20 }
      - { series: 'bandplan_mqtt_connections_total{instance="b"}', values: 1x9 2x9 }
    promql_expr_test:
      - eval_time: 15m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="BandplanBrokerFlapping", instance="a"}', value: 1 }

  - name: nobody commands, and two do, beside a sound pair and a dry run
    interval: 1m
    input_series:
      - *up
      - { series: 'bandplan_active{network="none", instance="a"}', values: 0x9 }
      - { series: 'bandplan_dry_run{network="none", instance="a"}', values: 0x9 }
      - { series: 'bandplan_active{network="trial", instance="b"}', values: 0x9 }
      - { series: 'bandplan_dry_run{network="trial", instance="b"}', values: 1x9 }
      - { series: 'bandplan_active{network="two", instance="c"}', values: 1x9 }
      - { series: 'bandplan_dry_run{network="two", instance="c"}', values: 0x9 }
      - { series: 'bandplan_mqtt_connected{network="two", instance="c"}', values: 1x9 }
      - { series: 'bandplan_active{network="two", instance="d"}', values: 1x9 }
      - { series: 'bandplan_dry_run{network="two", instance="d"}', values: 0x9 }
      - { series: 'bandplan_mqtt_connected{network="two", instance="d"}', values: 1x9 }
      - { series: 'bandplan_active{network="pair", instance="e"}', values: 1x9 }
      - { series: 'bandplan_dry_run{network="pair", instance="e"}', values: 0x9 }
      - { series: 'bandplan_mqtt_connected{network="pair", instance="e"}', values: 1x9 }
      - { series: 'bandplan_active{network="pair", instance="f"}', values: 0x9 }
      - { series: 'bandplan_dry_run{network="pair", instance="f"}', values: 0x9 }
      - { series: 'bandplan_mqtt_connected{network="pair", instance="f"}', values: 1x9 }
    promql_expr_test:
      - eval_time: 3m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="BandplanNobodyCommands", network="none"}', value: 1 }
          - { labels: '{alertname="BandplanTwoCommand", network="two"}', value: 1 }

  - name: a failing and overrunning loop, beside one that slipped once
    interval: 1m
    input_series:
      - *up
      - { series: 'bandplan_solve_failures_total{instance="a", kind="error"}', values: 0+1x20 }
      - { series: 'bandplan_period_overruns_total{instance="a"}', values: 0+3x20 }
      - { series: 'bandplan_period_duration_seconds_count{instance="a"}', values: 0+12x20 }
      - { series: 'bandplan_solve_failures_total{instance="b", kind="timeout"}', values: 0x9 1x9 }
      - { series: 'bandplan_period_overruns_total{instance="b"}', values: 0x9 1x9 }
      - { series: 'bandplan_period_duration_seconds_count{instance="b"}', values: 0+12x20 }
    promql_expr_test:
      - eval_time: 16m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="BandplanSolverFailing", instance="a"}', value: 1 }
          - { labels: '{alertname="BandplanPeriodsOverrun", instance="a"}', value: 1 }

  - name: every report is refused, so nothing is planned; repeats are no fault
    interval: 1m
    input_series:
      - *up
      - *active
      - &connected { series: 'bandplan_mqtt_connected{job="bandplan", instance="a"}', values: 1x40 }
      - { series: 'bandplan_decisions_total{job="bandplan", instance="a", action="waiting"}', values: 0+12x14 168x20 }
      - { series: 'bandplan_decisions_total{job="bandplan", instance="a", action="kept"}', values: 0x14 12+12x20 }
      - { series: 'bandplan_reports_rejected_total{instance="a", reason="invalid"}', values: 0+12x14 168x20 }
      - { series: 'bandplan_reports_rejected_total{instance="a", reason="out_of_order"}', values: 0+12x30 }
    promql_expr_test:
      - eval_time: 7m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="BandplanNotPlanning", instance="a"}', value: 1 }
          - { labels: '{alertname="BandplanReportsRejected", instance="a", reason="invalid"}', value: 1 }
      - { eval_time: 26m, expr: *firing, exp_samples: [] }

  - name: a silent cell and a refusing radio, told by the commanding controller alone
    interval: 1m
    input_series:
      - *up
      - *active
      - *connected
      - { series: 'bandplan_cell_silent{job="bandplan", instance="a", cell="mute"}', values: 0 1x9 }
      - { series: 'bandplan_cell_plan_unconfirmed{job="bandplan", instance="a", cell="mute"}', values: 0 1x9 }
      - { series: 'bandplan_cell_silent{job="bandplan", instance="a", cell="deaf"}', values: 0x9 }
      - { series: 'bandplan_cell_plan_unconfirmed{job="bandplan", instance="a", cell="deaf"}', values: 0 1x9 }
      - { series: 'bandplan_active{job="bandplan", instance="b"}', values: 0x9 }
      - { series: 'bandplan_mqtt_connected{job="bandplan", instance="b"}', values: 1x9 }
      - { series: 'bandplan_cell_silent{job="bandplan", instance="b", cell="mute"}', values: 0 1x9 }
    promql_expr_test:
      - { eval_time: 1m, expr: *firing, exp_samples: [] }
      - eval_time: 3m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="BandplanCellSilent", instance="a", cell="mute"}', value: 1 }
          - { labels: '{alertname="BandplanPlanUnconfirmed", instance="a", cell="deaf"}', value: 1 }

  - name: overload that flickers counts; a burst, and a cell that has left, do not
    interval: 1m
    input_series:
      - *up
      - *active
      - *connected
      - { series: 'bandplan_cell_overloaded{job="bandplan", instance="a", cell="hot"}', values: 1 1 1 0 1 1 1 0 1 1 1 }
      - { series: 'bandplan_cell_overloaded{job="bandplan", instance="a", cell="burst"}', values: 0x6 1 0x9 }
      - { series: 'bandplan_cell_overloaded{job="bandplan", instance="a", cell="left"}', values: 1x6 stale }
    promql_expr_test:
      - eval_time: 9m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="BandplanCellOverloaded", instance="a", cell="hot"}', value: 1 }

  - name: headroom that stays low, not a short peak nor a loose figure in a quiet network
    interval: 1m
    input_series:
      - *up
      - *active
      - *connected
      - { series: 'bandplan_headroom_ratio{job="bandplan", instance="a"}', values: 1.05x7 2x4 1.05x27 }
      - { series: 'bandplan_cell_load_ratio{job="bandplan", instance="a", cell="c1"}', values: 0.9x40 }
      - { series: 'bandplan_active{job="bandplan", instance="quiet"}', values: 1x40 }
      - { series: 'bandplan_mqtt_connected{job="bandplan", instance="quiet"}', values: 1x40 }
      - { series: 'bandplan_headroom_ratio{job="bandplan", instance="quiet"}', values: 0.9x40 }
      - { series: 'bandplan_cell_load_ratio{job="bandplan", instance="quiet", cell="c1"}', values: 0.3x40 }
    promql_expr_test:
      - { eval_time: 20m, expr: *firing, exp_samples: [] }
      - eval_time: 36m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="BandplanLowHeadroom", instance="a"}', value: 1 }

  - name: a broker that drops plans rings once, and not for each radio; one id for two stations
    interval: 1m
    input_series:
      - *up
      - *active
      - *connected
      - { series: 'bandplan_plans_blocked{job="bandplan", instance="a"}', values: 1x9 }
      - { series: 'bandplan_network_plan_blocked{job="bandplan", instance="a"}', values: 1x9 }
      - { series: 'bandplan_cell_plan_unconfirmed{job="bandplan", instance="a", cell="c1"}', values: 1x9 }
      - { series: 'bandplan_cell_duplicate{job="bandplan", instance="a", cell="c1"}', values: 0x9 }
      - { series: 'bandplan_cell_duplicate{job="bandplan", instance="a", cell="c2"}', values: 1x9 }
      - { series: 'bandplan_cell_unsolved{job="bandplan", instance="a", cell="c3"}', values: 1x9 }
      - { series: 'bandplan_cell_doubted{job="bandplan", instance="a", cell="c4"}', values: 1x9 }
    promql_expr_test:
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="BandplanPlansBlocked", instance="a"}', value: 1 }
          - { labels: '{alertname="BandplanNetworkPlanBlocked", instance="a"}', value: 1 }
          - { labels: '{alertname="BandplanDuplicateCellId", instance="a", cell="c2"}', value: 1 }
          - { labels: '{alertname="BandplanCellUnsolved", instance="a", cell="c3"}', value: 1 }
          - { labels: '{alertname="BandplanLevelsDoubted", instance="a", cell="c4"}', value: 1 }

  - name: what cells measure rings by itself, and once where the model agrees
    interval: 1m
    input_series:
      - *up
      - *active
      - *connected
      - { series: 'bandplan_cell_congested{job="bandplan", instance="a", cell="c1"}', values: 1x9 }
      - { series: 'bandplan_cell_congested{job="bandplan", instance="a", cell="c2"}', values: 1x9 }
      - { series: 'bandplan_cell_overloaded{job="bandplan", instance="a", cell="c1"}', values: 0x9 }
      - { series: 'bandplan_cell_overloaded{job="bandplan", instance="a", cell="c2"}', values: 1x9 }
      - { series: 'bandplan_cell_model_mismatch{job="bandplan", instance="a", cell="c1"}', values: 1x9 }
      - { series: 'bandplan_cell_model_mismatch{job="bandplan", instance="a", cell="c2"}', values: 0 0 1 0x6 }
    promql_expr_test:
      - eval_time: 8m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="BandplanCellCongested", instance="a", cell="c1"}', value: 1 }
          - { labels: '{alertname="BandplanCellOverloaded", instance="a", cell="c2"}', value: 1 }
          - { labels: '{alertname="BandplanModelMismatch", instance="a", cell="c1"}', value: 1 }

  - name: a dry run in which everything fails, and which then ends
    interval: 1m
    input_series:
      - { series: 'up{job="bandplan", instance="a"}', values: 1x20 0x20 }
      - { series: 'bandplan_dry_run{job="bandplan", instance="a"}', values: 1x20 stale }
      - { series: 'bandplan_active{job="bandplan", instance="a"}', values: 0x20 stale }
      - { series: 'bandplan_loop_stalled{job="bandplan", instance="a"}', values: 1x20 stale }
      - { series: 'bandplan_mqtt_connected{job="bandplan", instance="a"}', values: 0x20 stale }
      - { series: 'bandplan_config_last_reload_successful{job="bandplan", instance="a"}', values: 0x20 stale }
      - { series: 'bandplan_mqtt_connections_total{job="bandplan", instance="a"}', values: 0+9x20 stale }
      - { series: 'bandplan_solve_failures_total{job="bandplan", instance="a", kind="error"}', values: 0+9x20 stale }
      - { series: 'bandplan_period_overruns_total{job="bandplan", instance="a"}', values: 0+9x20 stale }
      - { series: 'bandplan_period_duration_seconds_count{job="bandplan", instance="a"}', values: 0+9x20 stale }
      - { series: 'bandplan_reports_rejected_total{job="bandplan", instance="a", reason="invalid"}', values: 0+9x20 stale }
    promql_expr_test:
      - { eval_time: 19m, expr: *firing, exp_samples: [] }
      - { eval_time: 23m, expr: *firing, exp_samples: [] }
      - { eval_time: 40m, expr: *firing, exp_samples: [] }
