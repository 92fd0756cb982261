# Alerts for bandplan. Test them with `promtool test rules alerts_test.yml`.
#
# Alerts about cells come only from a controller that commands and has its broker: without a
# broker every cell seems silent, and one cause should ring one bell. A dry run commands
# nothing, so no alert comes from it, not even once it has ended: hence the long look back.
groups:
  - name: bandplan
    rules:
      - alert: BandplanDown
        expr: |
          up{job="bandplan"} == 0
          unless on (job, instance) last_over_time(bandplan_dry_run[30d]) == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The controller at {{ $labels.instance }} does not answer.
          remedy: >-
            Cells hold their masks. Read `journalctl -u bandplan`, and start it again.

      - alert: BandplanNotScraped
        expr: absent(up{job="bandplan"})
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Prometheus scrapes no controller.
          remedy: >-
            No other alert can fire. Add the scrape job `bandplan`, with that name.

      - alert: BandplanLoopStalled
        expr: |
          bandplan_loop_stalled == 1
          unless on (job, instance) last_over_time(bandplan_dry_run[30d]) == 1
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: The control loop at {{ $labels.instance }} has stalled.
          remedy: >-
            Cells hold their masks. Keep the log, then restart the controller; under systemd the
            watchdog does that.

      - alert: BandplanBrokerDown
        expr: |
          bandplan_mqtt_connected == 0
          unless on (job, instance) last_over_time(bandplan_dry_run[30d]) == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The controller at {{ $labels.instance }} has no link to its broker.
          remedy: >-
            Cells hold their masks. The controller's log names the cause: check the broker, the
            address, the certificates and the password.

      - alert: BandplanBrokerFlapping
        expr: |
          increase(bandplan_mqtt_connections_total[15m]) > 5
          unless on (job, instance) last_over_time(bandplan_dry_run[30d]) == 1
        labels:
          severity: warning
        annotations:
          summary: The broker link at {{ $labels.instance }} keeps dropping.
          remedy: >-
            Look in the broker's log for a second client with the same id, or for a limit that is
            reached.

      - alert: BandplanPlansBlocked
        expr: bandplan_plans_blocked == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The broker does not pass on the commands of {{ $labels.instance }}.
          remedy: >-
            Cells hold their masks. `bandplan status` names a topic: let the controller write and
            read it in the broker's ACL.

      - alert: BandplanNetworkPlanBlocked
        expr: bandplan_network_plan_blocked == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The broker does not take the network's plan from {{ $labels.instance }}.
          remedy: >-
            Cells do not need it. `bandplan status` names the cause: raise the broker's limit on a
            packet's size, or mend its ACL.

      - alert: BandplanNobodyCommands
        expr: |
          max by (network) (bandplan_active) == 0
          and min by (network) (bandplan_dry_run) == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Every controller of network {{ $labels.network }} stands by.
          remedy: >-
            A controller that Prometheus does not scrape may command. Read the retained topic
            `bandplan/controller` to see which, and scrape or stop it.

      - alert: BandplanTwoCommand
        expr: |
          sum by (network) (bandplan_active * bandplan_mqtt_connected * (1 - bandplan_dry_run)) > 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Two controllers command network {{ $labels.network }}.
          remedy: >-
            Give them the same broker and prefix, or stop one. If they run different regions, give
            each its own `network` label.

      - alert: BandplanSolverFailing
        expr: |
          sum without (kind) (increase(bandplan_solve_failures_total[10m])) > 2
          unless on (job, instance) last_over_time(bandplan_dry_run[30d]) == 1
        labels:
          severity: critical
        annotations:
          summary: Periods at {{ $labels.instance }} end without a plan.
          remedy: >-
            The last good plan stands. For a timeout, raise period_s; for an error, keep the log's
            traceback and try another scheme.

      - alert: BandplanPeriodsOverrun
        expr: |
          rate(bandplan_period_overruns_total[10m])
          / rate(bandplan_period_duration_seconds_count[10m]) > 0.1
          unless on (job, instance) last_over_time(bandplan_dry_run[30d]) == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: More than a tenth of the periods at {{ $labels.instance }} overrun.
          remedy: >-
            Raise period_s, give the controller more CPU, or split the network into regions.

      - alert: BandplanReloadFailed
        expr: |
          bandplan_config_last_reload_successful == 0
          unless on (job, instance) last_over_time(bandplan_dry_run[30d]) == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: The controller at {{ $labels.instance }} refused its new config.
          remedy: >-
            The old config is in force, but a restart would fail. Run `bandplan check --config
            FILE`, mend what it names, and reload.

      - alert: BandplanNotPlanning
        expr: |
          sum without (action) (increase(bandplan_decisions_total{action!="waiting"}[5m])) == 0
          and ignoring (action) increase(bandplan_decisions_total{action="waiting"}[5m]) > 0
          and on (job, instance) (bandplan_active == 1 and bandplan_mqtt_connected == 1)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The controller at {{ $labels.instance }} waits and makes no plans.
          remedy: >-
            `bandplan status` says what it waits for. Check that agents run on the same broker and
            prefix, and that the broker's ACL lets them report and the controller write.

      - alert: BandplanReportsRejected
        expr: |
          increase(bandplan_reports_rejected_total{reason!="out_of_order"}[10m]) > 3
          unless on (job, instance) last_over_time(bandplan_dry_run[30d]) == 1
        labels:
          severity: warning
        annotations:
          summary: Reports are refused as {{ $labels.reason }}.
          remedy: >-
            Each cell's last good report stands. `bandplan status` and the log name the cell and
            the cause: mend the sender, or allowed_cells and limits.

      - alert: BandplanCellSilent
        expr: |
          bandplan_cell_silent == 1
          and on (job, instance) (bandplan_active == 1 and bandplan_mqtt_connected == 1)
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: Cell {{ $labels.cell }} has stopped reporting.
          remedy: >-
            It is taken to be on the air with its last confirmed mask. Check its agent, its link
            and the broker's ACL; if it is gone for good, take it off allowed_cells.

      - alert: BandplanDuplicateCellId
        expr: |
          bandplan_cell_duplicate == 1
          and on (job, instance) (bandplan_active == 1 and bandplan_mqtt_connected == 1)
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: Two stations report as {{ $labels.cell }}.
          remedy: >-
            Both follow a plan that was made for one. The broker's log has their addresses: give
            each its own id and user name.

      - alert: BandplanCellUnsolved
        expr: |
          bandplan_cell_unsolved == 1
          and on (job, instance) (bandplan_active == 1 and bandplan_mqtt_connected == 1)
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: The solver fails for {{ $labels.cell }}.
          remedy: >-
            Its group of cells keeps its masks, and the rest are planned. The notes in
            bandplan/plan have the error; report it with a recording.

      - alert: BandplanLevelsDoubted
        expr: |
          bandplan_cell_doubted == 1
          and on (job, instance) (bandplan_active == 1 and bandplan_mqtt_connected == 1)
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: Other cells do not bear out the levels of {{ $labels.cell }}.
          remedy: >-
            They are cut down for planning. Check how its driver reads and names its neighbours'
            levels.

      - alert: BandplanPlanUnconfirmed
        expr: |
          bandplan_cell_plan_unconfirmed == 1
          unless bandplan_cell_silent == 1
          unless on (job, instance) bandplan_plans_blocked == 1
          and on (job, instance) (bandplan_active == 1 and bandplan_mqtt_connected == 1)
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: The radio of {{ $labels.cell }} does not use its plan.
          remedy: >-
            Others plan around the mask that it uses. `bandplan status` shows the radio's words:
            mend the driver, or forbid the blocks that it refuses. If it has none, check that the
            broker's ACL lets the cell read its plan.

      - alert: BandplanCellOverloaded
        expr: |
          avg_over_time(bandplan_cell_overloaded[5m]) > 0.5
          and bandplan_cell_overloaded
          and on (job, instance) (bandplan_active == 1 and bandplan_mqtt_connected == 1)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Cell {{ $labels.cell }} has more traffic than its mask can serve.
          remedy: >-
            Its queue grows. Check that its report is sane and that no pin or forbidden block
            starves it; else move or shed traffic.

      - alert: BandplanCellCongested
        expr: |
          avg_over_time(bandplan_cell_congested[5m]) > 0.5
          unless avg_over_time(bandplan_cell_overloaded[5m]) > 0.5
          and on (job, instance) (bandplan_active == 1 and bandplan_mqtt_connected == 1)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Cell {{ $labels.cell }} measures itself full, though the model has room.
          remedy: >-
            Trust the measurement. Check that the cell reports utilisation and that calibration
            is on; then its radio, pins and forbidden blocks.

      - alert: BandplanModelMismatch
        expr: |
          avg_over_time(bandplan_cell_model_mismatch[10m]) > 0.5
          and bandplan_cell_model_mismatch
          and on (job, instance) (bandplan_active == 1 and bandplan_mqtt_connected == 1)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Measured and predicted load have parted at {{ $labels.cell }}.
          remedy: >-
            Plans and headroom rest on a wrong model there. Check the cell's utilisation and byte
            counters, and the config's link_model, scheduler and calibration.

      - alert: BandplanLowHeadroom
        expr: |
          avg_over_time(bandplan_headroom_ratio[5m]) < 1.1
          and max without (cell) (avg_over_time(bandplan_cell_load_ratio[5m])) > 0.7
          and on (job, instance) (bandplan_active == 1 and bandplan_mqtt_connected == 1)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Network {{ $labels.network }} is within a tenth of its capacity.
          remedy: >-
            `bandplan status` names the bottleneck cells. Add capacity there, or move traffic off
            them.
