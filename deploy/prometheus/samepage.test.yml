# promtool test rules samepage.test.yml
rule_files: [samepage.rules.yml]
evaluation_interval: 1m

tests:
  - name: a silent member is one alert, which ends when it is back
    interval: 1m
    input_series:
      - {series: 'samepage_alerts{room="r", observer="alice", type="not_fully_acked", member="carol"}', values: '_ 1 1 stale'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="not_fully_acked"}', values: '_ _ _ _ 7'}
    alert_rule_test:
      - {eval_time: 0m, alertname: SamepageNotFullyAcked, exp_alerts: []}
      - eval_time: 1m
        alertname: SamepageNotFullyAcked
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: not_fully_acked, member: carol, severity: warning}
            exp_annotations:
              summary: 'alice has waited past the timeout for carol to acknowledge.'
              description: 'Have that member start `samepage run`. If it is running, compare with `samepage claim` and `samepage compare`.'
      - {eval_time: 1m, alertname: SamepageFork, exp_alerts: []}
      - {eval_time: 3m, alertname: SamepageNotFullyAcked, exp_alerts: []}
      # Members beyond the cap on names.
      - eval_time: 4m
        alertname: SamepageNotFullyAcked
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: not_fully_acked, severity: warning}
            exp_annotations:
              summary: 'alice has waited past the timeout for a member to acknowledge.'
              description: 'Have that member start `samepage run`. If it is running, compare with `samepage claim` and `samepage compare`.'

  - name: each other type fires its own rule at once
    interval: 1m
    input_series:
      - {series: 'samepage_alerts{room="r", observer="alice", type="fork", member="carol"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="rollback"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="stranded"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="stale_store"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="equivocation", member="carol"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="dispute", member="carol"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="history_gap"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="claim_ahead", member="carol"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="missing_messages", member="carol"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="held_messages", member="carol"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="missed_recovery", member="carol"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="bad_commit", member="carol"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="unreadable", member="carol"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="overtaken", member="carol"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="heartbeat_overdue", member="carol"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="unechoed"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="rival_recovery", member="carol"}', values: '1'}
      - {series: 'samepage_alerts{room="r", observer="alice", type="cross_check_down"}', values: '1'}
    alert_rule_test:
      - {eval_time: 0m, alertname: SamepageNotFullyAcked, exp_alerts: []}
      - eval_time: 0m
        alertname: SamepageFork
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: fork, member: carol, severity: critical}
            exp_annotations:
              summary: 'alice and carol have signed for different histories.'
              description: 'Keep the proof with `samepage evidence`, then run `samepage recover`.'
      - eval_time: 0m
        alertname: SamepageRollback
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: rollback, severity: critical}
            exp_annotations:
              summary: 'The server has lost packets that it had shown alice.'
              description: 'Check the server''s storage, then run `samepage recover`.'
      - eval_time: 0m
        alertname: SamepageStranded
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: stranded, severity: critical}
            exp_annotations:
              summary: 'alice missed packets that the server no longer has.'
              description: 'Run `samepage recover`, and have the server keep history for longer.'
      - eval_time: 0m
        alertname: SamepageStaleStore
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: stale_store, severity: critical}
            exp_annotations:
              summary: 'The store of alice is an old backup, or one of two copies.'
              description: 'Use the newest copy only. If it is gone, have this member removed, and join again in a new home.'
      - eval_time: 0m
        alertname: SamepageEquivocation
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: equivocation, member: carol, severity: critical}
            exp_annotations:
              summary: 'alice caught carol signing two different packets under one counter.'
              description: 'Keep the proof with `samepage evidence`, then run `samepage remove` on that member.'
      - eval_time: 0m
        alertname: SamepageDispute
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: dispute, member: carol, severity: critical}
            exp_annotations:
              summary: 'alice and carol hold different messages under one counter.'
              description: 'Compare both members'' exports with `samepage audit`, then run `samepage recover`.'
      - eval_time: 0m
        alertname: SamepageHistoryGap
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: history_gap, severity: warning}
            exp_annotations:
              summary: 'alice has paused at a hole in the history, and waits to be repaired.'
              description: 'Keep a member that holds the missed packets online: it sends them by itself. Start a watcher again with `--from`.'
      - eval_time: 0m
        alertname: SamepageClaimAhead
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: claim_ahead, member: carol, severity: warning}
            exp_annotations:
              summary: 'alice has not been shown packets that carol has signed for.'
              description: 'The server is holding packets back, or that member lies. Compare both members'' exports with `samepage audit`.'
      - eval_time: 0m
        alertname: SamepageMissingMessages
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: missing_messages, member: carol, severity: warning}
            exp_annotations:
              summary: 'alice has not been shown messages that carol has acknowledged.'
              description: 'Keep both members online, so that the messages are resent. If it lasts, suspect the server.'
      - eval_time: 0m
        alertname: SamepageHeldMessages
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: held_messages, member: carol, severity: warning}
            exp_annotations:
              summary: 'alice holds messages from carol that wait for earlier ones.'
              description: 'Keep both members online, so that what is missing is resent. If it lasts, suspect the server.'
      - eval_time: 0m
        alertname: SamepageMissedRecovery
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: missed_recovery, member: carol, severity: warning}
            exp_annotations:
              summary: 'alice was not shown a recovery that carol has gone on from.'
              description: 'Check that both use the same server, then run `samepage recover`.'
      - eval_time: 0m
        alertname: SamepageBadCommit
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: bad_commit, member: carol, severity: warning}
            exp_annotations:
              summary: 'alice saw that a commit from carol could not be processed.'
              description: 'The room makes new keys by itself. Find out which of the two is faulty, and remove it.'
      - eval_time: 0m
        alertname: SamepageUnreadable
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: unreadable, member: carol, severity: warning}
            exp_annotations:
              summary: 'alice could not decrypt a message from carol.'
              description: 'Ask for the message again; `samepage read` then clears this. If it recurs, run `samepage rekey`.'
      - eval_time: 0m
        alertname: SamepageHeartbeatOverdue
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: heartbeat_overdue, member: carol, severity: warning}
            exp_annotations:
              summary: 'alice has had no heartbeat from carol in time.'
              description: 'Have that member start `samepage run`. If it is running, the server is holding its packets back: compare with `samepage claim` and `samepage compare`.'
      - eval_time: 0m
        alertname: SamepageUnechoed
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: unechoed, severity: warning}
            exp_annotations:
              summary: 'A packet of alice has not come back from the server.'
              description: 'The server takes packets and does not show them. Check the server; this member keeps resending.'
      - eval_time: 0m
        alertname: SamepageRivalRecovery
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: rival_recovery, member: carol, severity: critical}
            exp_annotations:
              summary: 'alice and carol have gone on from different recoveries.'
              description: 'Bring all members online on one server, then run `samepage recover`.'
      - eval_time: 0m
        alertname: SamepageCrossCheckDown
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: cross_check_down, severity: warning}
            exp_annotations:
              summary: 'alice cannot use the second server, so a split room would go unnoticed.'
              description: '`samepage status` gives the reason. The room itself is not affected.'
      - eval_time: 0m
        alertname: SamepageOvertaken
        exp_alerts:
          - exp_labels: {room: r, observer: alice, type: overtaken, member: carol, severity: warning}
            exp_annotations:
              summary: 'alice saw the operations of carol lose race after race.'
              description: 'They still go through. If that member''s link is not slow, suspect the server of holding it back.'

  - name: only our targets are down, whatever their job is named
    interval: 1m
    input_series:
      - {series: 'up{job="samepage", instance="a:8080"}', values: '0x20'}
      - {series: 'up{job="chat", instance="b:8080"}', values: '1 0x19'}
      - {series: 'samepage_rooms{job="chat", instance="b:8080"}', values: '1 stale'}
      - {series: 'up{job="samepage", instance="c:8080"}', values: '1x20'}
      - {series: 'up{job="node", instance="d:9100"}', values: '0x20'}
    alert_rule_test:
      - {eval_time: 0m, alertname: SamepageDown, exp_alerts: []}
      - eval_time: 20m
        alertname: SamepageDown
        exp_alerts:
          - exp_labels: {job: samepage, instance: "a:8080", severity: critical}
            exp_annotations:
              summary: 'a:8080 cannot be scraped, so its rooms go unwatched.'
              description: 'Start `samepage run --listen` there. Its other alerts have ended only because it is silent.'
          - exp_labels: {job: chat, instance: "b:8080", severity: critical}
            exp_annotations:
              summary: 'b:8080 cannot be scraped, so its rooms go unwatched.'
              description: 'Start `samepage run --listen` there. Its other alerts have ended only because it is silent.'

  - name: a reconnect is no alert, but an outage is
    interval: 1m
    input_series:
      - {series: 'samepage_online{room="r", observer="alice"}', values: '1 0 1 0 0 1'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SamepageOffline, exp_alerts: []}
      - eval_time: 4m
        alertname: SamepageOffline
        exp_alerts:
          - exp_labels: {room: r, observer: alice, severity: warning}
            exp_annotations:
              summary: 'alice is not connected to the server, and so checks nothing.'
              description: 'Check the server and the network. `samepage run` prints the reason, and keeps trying.'
      - {eval_time: 5m, alertname: SamepageOffline, exp_alerts: []}

  - name: one slow answer is no alert, but a room that stays down is
    interval: 1m
    input_series:
      - {series: 'samepage_room_up{room="r", observer="alice"}', values: '1 0 1 0 0 1'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SamepageRoomDown, exp_alerts: []}
      - eval_time: 4m
        alertname: SamepageRoomDown
        exp_alerts:
          - exp_labels: {room: r, observer: alice, severity: critical}
            exp_annotations:
              summary: 'A room of alice has stopped on an error, or does not answer.'
              description: 'Read the output of `samepage run`, check the disk, and start it again.'
      - {eval_time: 5m, alertname: SamepageRoomDown, exp_alerts: []}

  - name: a removed member is told
    interval: 1m
    input_series:
      - {series: 'samepage_in_room{room="r", observer="alice"}', values: '1 0x6'}
    alert_rule_test:
      - {eval_time: 5m, alertname: SamepageNotAMember, exp_alerts: []}
      - eval_time: 6m
        alertname: SamepageNotAMember
        exp_alerts:
          - exp_labels: {room: r, observer: alice, severity: warning}
            exp_annotations:
              summary: 'alice is running, but is not a member of the room.'
              description: 'It has left, was removed, or is not added yet. Join again, or stop it.'

  - name: alerts that stay undelivered
    interval: 1m
    input_series:
      - {series: 'samepage_alertmanager_unsent_alerts{instance="a:8080"}', values: '0 2x5 0'}
    alert_rule_test:
      - {eval_time: 5m, alertname: SamepageAlertsUndelivered, exp_alerts: []}
      - eval_time: 6m
        alertname: SamepageAlertsUndelivered
        exp_alerts:
          - exp_labels: {instance: "a:8080", severity: warning}
            exp_annotations:
              summary: 'a:8080 cannot get its alerts to Alertmanager.'
              description: '`samepage run` prints the reason. Check the URL given to `--alertmanager`.'
      - {eval_time: 7m, alertname: SamepageAlertsUndelivered, exp_alerts: []}

  - name: SamepageMixedVersions fires, and not before
    interval: 1m
    input_series:
      - {series: 'samepage_build_info{instance="a", version="v1"}', values: '1x360'}
      - {series: 'samepage_build_info{instance="b", version="v2"}', values: '1x360'}
    alert_rule_test:
      - {eval_time: 5h, alertname: SamepageMixedVersions, exp_alerts: []}
      - eval_time: 6h
        alertname: SamepageMixedVersions
        exp_alerts:
          - exp_labels: {severity: info}
            exp_annotations:
              summary: 'More than one version of samepage has been running for six hours.'
              description: 'Finish the upgrade: a room moves to a new protocol only when all its members have it.'

  - name: SamepageProbeFork fires, and not before
    interval: 1m
    input_series:
      - {series: 'samepage_alerts{observer="probe@a", type="probe_fork"}', values: '_ 1'}
    alert_rule_test:
      - {eval_time: 0m, alertname: SamepageProbeFork, exp_alerts: []}
      - eval_time: 1m
        alertname: SamepageProbeFork
        exp_alerts:
          - exp_labels: {observer: probe@a, type: probe_fork, severity: critical}
            exp_annotations:
              summary: 'The server showed the members of probe@a different histories.'
              description: 'The canary''s page names the directory with the evidence: open report.html there.'

  - name: SamepageProbeRollback fires, and not before
    interval: 1m
    input_series:
      - {series: 'samepage_alerts{observer="probe@a", type="probe_rollback"}', values: '_ 1'}
    alert_rule_test:
      - {eval_time: 0m, alertname: SamepageProbeRollback, exp_alerts: []}
      - eval_time: 1m
        alertname: SamepageProbeRollback
        exp_alerts:
          - exp_labels: {observer: probe@a, type: probe_rollback, severity: critical}
            exp_annotations:
              summary: 'The server lost packets that it had shown probe@a.'
              description: 'The canary''s page names the directory with the evidence: open report.html there.'

  - name: SamepageProbeStall fires, and not before
    interval: 1m
    input_series:
      - {series: 'samepage_alerts{observer="probe@a", type="probe_stall"}', values: '_ 1'}
    alert_rule_test:
      - {eval_time: 0m, alertname: SamepageProbeStall, exp_alerts: []}
      - eval_time: 1m
        alertname: SamepageProbeStall
        exp_alerts:
          - exp_labels: {observer: probe@a, type: probe_stall, severity: warning}
            exp_annotations:
              summary: 'The server kept probe@a connected, but did not pass its packets on.'
              description: 'The canary''s page names the directory with the evidence: open report.html there.'

  - name: SamepageProbeFailing fires, and not before
    interval: 1m
    input_series:
      - {series: 'samepage_alerts{observer="probe@a", type="probe_failing"}', values: '_ 1'}
    alert_rule_test:
      - {eval_time: 0m, alertname: SamepageProbeFailing, exp_alerts: []}
      - eval_time: 1m
        alertname: SamepageProbeFailing
        exp_alerts:
          - exp_labels: {observer: probe@a, type: probe_failing, severity: warning}
            exp_annotations:
              summary: 'probe@a has not finished a round for a minute.'
              description: 'Check the server and the network. The canary keeps trying.'

  - name: SamepageProbeIncidentsRecur fires, and not before
    interval: 1m
    input_series:
      - {series: 'samepage_probe_incidents_total{instance="a", kind="stall"}', values: '0x60 1x60 2x60 3x60'}
    alert_rule_test:
      - {eval_time: 3h, alertname: SamepageProbeIncidentsRecur, exp_alerts: []}
      - eval_time: 4h
        alertname: SamepageProbeIncidentsRecur
        exp_alerts:
          - exp_labels: {instance: a, kind: stall, severity: warning}
            exp_annotations:
              summary: 'a has counted three or more incidents of the kind stall in a day.'
              description: 'This is no accident: find the cause on the server.'

  - name: SamepageProbeUnconfirmed fires, and not before
    interval: 1m
    input_series:
      - {series: 'samepage_probe_verdict{instance="a", verdict="consistent"}', values: '1 0x40'}
    alert_rule_test:
      - {eval_time: 30m, alertname: SamepageProbeUnconfirmed, exp_alerts: []}
      - eval_time: 31m
        alertname: SamepageProbeUnconfirmed
        exp_alerts:
          - exp_labels: {instance: a, verdict: consistent, severity: warning}
            exp_annotations:
              summary: 'a has not been consistent for half an hour.'
              description: 'Its page says why.'

  - name: SamepageProbeSlowEcho fires, and not before
    interval: 1m
    input_series:
      - {series: 'samepage_probe_echo_seconds_bucket{instance="a", le="1"}', values: '0+10x20 200x20'}
      - {series: 'samepage_probe_echo_seconds_bucket{instance="a", le="10"}', values: '0+10x41'}
      - {series: 'samepage_probe_echo_seconds_bucket{instance="a", le="+Inf"}', values: '0+10x41'}
    alert_rule_test:
      - {eval_time: 25m, alertname: SamepageProbeSlowEcho, exp_alerts: []}
      - eval_time: 40m
        alertname: SamepageProbeSlowEcho
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: 'It often takes the server of a over 1 s to echo its messages.'
              description: 'Check the server''s load and disks, and the network.'

  - name: SamepageProbeSlowAck fires, and not before
    interval: 1m
    input_series:
      - {series: 'samepage_probe_full_ack_seconds_bucket{instance="a", le="5"}', values: '0+10x20 200x20'}
      - {series: 'samepage_probe_full_ack_seconds_bucket{instance="a", le="10"}', values: '0+10x41'}
      - {series: 'samepage_probe_full_ack_seconds_bucket{instance="a", le="+Inf"}', values: '0+10x41'}
    alert_rule_test:
      - {eval_time: 25m, alertname: SamepageProbeSlowAck, exp_alerts: []}
      - eval_time: 40m
        alertname: SamepageProbeSlowAck
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: 'It often takes the server of a over 5 s to get its messages acked by all.'
              description: 'Check the server''s load and disks, and the network.'

  - name: SamepageProbeNodeUnused fires, and not before
    interval: 1m
    input_series:
      - {series: 'samepage_probe_node_members{instance="a", node="n1"}', values: '4x20'}
      - {series: 'samepage_probe_node_members{instance="a", node="n2"}', values: '1 0x20'}
      - {series: 'samepage_probe_steps_total{instance="a", step="round"}', values: '0+12x20'}
    alert_rule_test:
      - {eval_time: 10m, alertname: SamepageProbeNodeUnused, exp_alerts: []}
      - eval_time: 11m
        alertname: SamepageProbeNodeUnused
        exp_alerts:
          - exp_labels: {instance: a, node: n2, severity: warning}
            exp_annotations:
              summary: 'a is finishing rounds, but has no member on n2.'
              description: 'That node is down or refuses the canary, or --members is less than the number of nodes.'

  - name: SamepageLogForked fires, and not before
    interval: 1m
    input_series:
      - {series: 'samepage_check_verdict{log="orders", verdict="forked"}', values: '0 1'}
    alert_rule_test:
      - {eval_time: 0m, alertname: SamepageLogForked, exp_alerts: []}
      - eval_time: 1m
        alertname: SamepageLogForked
        exp_alerts:
          - exp_labels: {log: orders, verdict: forked, severity: critical}
            exp_annotations:
              summary: 'The copies of orders differ.'
              description: 'Stop writers, keep every copy, and rebuild the odd one from the others.'

  - name: SamepageLogViewBehind fires, and not before
    interval: 1m
    input_series:
      - {series: 'samepage_check_view_behind_records{log="orders", view="n2"}', values: '0 7x10'}
    alert_rule_test:
      - {eval_time: 5m, alertname: SamepageLogViewBehind, exp_alerts: []}
      - eval_time: 6m
        alertname: SamepageLogViewBehind
        exp_alerts:
          - exp_labels: {log: orders, view: n2, severity: warning}
            exp_annotations:
              summary: 'n2 stays behind the other copies of orders.'
              description: 'Check that replica and its link to the others.'

  - name: SamepageLogViewUnreadable fires, and not before
    interval: 1m
    input_series:
      - {series: 'samepage_check_view_readable{log="orders", view="n2"}', values: '1 0x10'}
    alert_rule_test:
      - {eval_time: 5m, alertname: SamepageLogViewUnreadable, exp_alerts: []}
      - eval_time: 6m
        alertname: SamepageLogViewUnreadable
        exp_alerts:
          - exp_labels: {log: orders, view: n2, severity: warning}
            exp_annotations:
              summary: 'n2 cannot be read, so that copy of orders goes unchecked.'
              description: '`samepage check` prints the reason.'

  - name: SamepageLogCheckStalled fires, and not before
    interval: 1m
    input_series:
      - {series: 'samepage_check_last_round_timestamp_seconds{log="orders"}', values: '60x70'}
      - {series: 'samepage_check_last_round_timestamp_seconds{log="halted"}', values: '60x70'}
      - {series: 'samepage_check_verdict{log="halted", verdict="forked"}', values: '1x70'}
    alert_rule_test:
      - {eval_time: 61m, alertname: SamepageLogCheckStalled, exp_alerts: []}
      - eval_time: 62m
        alertname: SamepageLogCheckStalled
        exp_alerts:
          - exp_labels: {log: orders, severity: warning}
            exp_annotations:
              summary: 'orders has not been compared for an hour.'
              description: 'Read the output of `samepage check`, and start it again.'
