# Alert rules for the metrics that samepage serves with --listen. docs/alerts.md explains each.
groups:
  # The member has already waited out the room's timeout, so these have no `for`.
  - name: samepage-rooms
    rules:
      - alert: SamepageFork
        expr: samepage_alerts{type="fork"} > 0
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.observer }} and {{ or $labels.member "a member" }} have signed for different histories.'
          description: 'Keep the proof with `samepage evidence`, then run `samepage recover`.'

      - alert: SamepageRollback
        expr: samepage_alerts{type="rollback"} > 0
        labels: {severity: critical}
        annotations:
          summary: 'The server has lost packets that it had shown {{ $labels.observer }}.'
          description: 'Check the server''s storage, then run `samepage recover`.'

      # Only a member that runs the first release raises this.
      - alert: SamepageStranded
        expr: samepage_alerts{type="stranded"} > 0
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.observer }} missed packets that the server no longer has.'
          description: 'Run `samepage recover`, and have the server keep history for longer.'

      - alert: SamepageStaleStore
        expr: samepage_alerts{type="stale_store"} > 0
        labels: {severity: critical}
        annotations:
          summary: 'The store of {{ $labels.observer }} is an old backup, or one of two copies.'
          description: 'Use the newest copy only. If it is gone, have this member removed, and join again in a new home.'

      - alert: SamepageEquivocation
        expr: samepage_alerts{type="equivocation"} > 0
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.observer }} caught {{ or $labels.member "a member" }} signing two different packets under one counter.'
          description: 'Keep the proof with `samepage evidence`, then run `samepage remove` on that member.'

      - alert: SamepageDispute
        expr: samepage_alerts{type="dispute"} > 0
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.observer }} and {{ or $labels.member "a member" }} hold different messages under one counter.'
          description: 'Compare both members'' exports with `samepage audit`, then run `samepage recover`.'

      - alert: SamepageNotFullyAcked
        expr: samepage_alerts{type="not_fully_acked"} > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.observer }} has waited past the timeout for {{ or $labels.member "a member" }} to acknowledge.'
          description: 'Have that member start `samepage run`. If it is running, compare with `samepage claim` and `samepage compare`.'

      - alert: SamepageHistoryGap
        expr: samepage_alerts{type="history_gap"} > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.observer }} has paused at a hole in the history, and waits to be repaired.'
          description: 'Keep a member that holds the missed packets online: it sends them by itself. Start a watcher again with `--from`.'

      - alert: SamepageClaimAhead
        expr: samepage_alerts{type="claim_ahead"} > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.observer }} has not been shown packets that {{ or $labels.member "a member" }} has signed for.'
          description: 'The server is holding packets back, or that member lies. Compare both members'' exports with `samepage audit`.'

      - alert: SamepageMissingMessages
        expr: samepage_alerts{type="missing_messages"} > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.observer }} has not been shown messages that {{ or $labels.member "a member" }} has acknowledged.'
          description: 'Keep both members online, so that the messages are resent. If it lasts, suspect the server.'

      - alert: SamepageHeldMessages
        expr: samepage_alerts{type="held_messages"} > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.observer }} holds messages from {{ or $labels.member "a member" }} that wait for earlier ones.'
          description: 'Keep both members online, so that what is missing is resent. If it lasts, suspect the server.'

      - alert: SamepageMissedRecovery
        expr: samepage_alerts{type="missed_recovery"} > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.observer }} was not shown a recovery that {{ or $labels.member "a member" }} has gone on from.'
          description: 'Check that both use the same server, then run `samepage recover`.'

      - alert: SamepageBadCommit
        expr: samepage_alerts{type="bad_commit"} > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.observer }} saw that a commit from {{ or $labels.member "a member" }} could not be processed.'
          description: 'The room makes new keys by itself. Find out which of the two is faulty, and remove it.'

      - alert: SamepageUnreadable
        expr: samepage_alerts{type="unreadable"} > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.observer }} could not decrypt a message from {{ or $labels.member "a member" }}.'
          description: 'Ask for the message again; `samepage read` then clears this. If it recurs, run `samepage rekey`.'

      - alert: SamepageOvertaken
        expr: samepage_alerts{type="overtaken"} > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.observer }} saw the operations of {{ or $labels.member "a member" }} lose race after race.'
          description: 'They still go through. If that member''s link is not slow, suspect the server of holding it back.'

      - alert: SamepageHeartbeatOverdue
        expr: samepage_alerts{type="heartbeat_overdue"} > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.observer }} has had no heartbeat from {{ or $labels.member "a member" }} in time.'
          description: 'Have that member start `samepage run`. If it is running, the server is holding its packets back: compare with `samepage claim` and `samepage compare`.'

      - alert: SamepageUnechoed
        expr: samepage_alerts{type="unechoed"} > 0
        labels: {severity: warning}
        annotations:
          summary: 'A packet of {{ $labels.observer }} has not come back from the server.'
          description: 'The server takes packets and does not show them. Check the server; this member keeps resending.'

      - alert: SamepageRivalRecovery
        expr: samepage_alerts{type="rival_recovery"} > 0
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.observer }} and {{ or $labels.member "a member" }} have gone on from different recoveries.'
          description: 'Bring all members online on one server, then run `samepage recover`.'

      - alert: SamepageCrossCheckDown
        expr: samepage_alerts{type="cross_check_down"} > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.observer }} cannot use the second server, so a split room would go unnoticed.'
          description: '`samepage status` gives the reason. The room itself is not affected.'

  # What a member cannot say of itself.
  - name: samepage-members
    rules:
      # A target is ours if its job is named samepage, or it served our metrics in the last day.
      - alert: SamepageDown
        expr: up == 0 and on (job, instance) (up{job="samepage"} or last_over_time(samepage_rooms[1d]))
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} cannot be scraped, so its rooms go unwatched.'
          description: 'Start `samepage run --listen` there. Its other alerts have ended only because it is silent.'

      - alert: SamepageRoomDown
        expr: samepage_room_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'A room of {{ $labels.observer }} has stopped on an error, or does not answer.'
          description: 'Read the output of `samepage run`, check the disk, and start it again.'

      - alert: SamepageOffline
        expr: samepage_online == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.observer }} is not connected to the server, and so checks nothing.'
          description: 'Check the server and the network. `samepage run` prints the reason, and keeps trying.'

      - alert: SamepageNotAMember
        expr: samepage_in_room == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.observer }} is running, but is not a member of the room.'
          description: 'It has left, was removed, or is not added yet. Join again, or stop it.'

      - alert: SamepageAlertsUndelivered
        expr: samepage_alertmanager_unsent_alerts > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} cannot get its alerts to Alertmanager.'
          description: '`samepage run` prints the reason. Check the URL given to `--alertmanager`.'

      - alert: SamepageMixedVersions
        expr: count(count by (version) (samepage_build_info)) > 1
        for: 6h
        labels: {severity: info}
        annotations:
          summary: 'More than one version of samepage has been running for six hours.'
          description: 'Finish the upgrade: a room moves to a new protocol only when all its members have it.'

  # `samepage probe --follow`. An incident is one of its alerts for 15 minutes.
  - name: samepage-canary
    rules:
      - alert: SamepageProbeFork
        expr: samepage_alerts{type="probe_fork"} > 0
        labels: {severity: critical}
        annotations:
          summary: 'The server showed the members of {{ $labels.observer }} different histories.'
          description: 'The canary''s page names the directory with the evidence: open report.html there.'

      - alert: SamepageProbeRollback
        expr: samepage_alerts{type="probe_rollback"} > 0
        labels: {severity: critical}
        annotations:
          summary: 'The server lost packets that it had shown {{ $labels.observer }}.'
          description: 'The canary''s page names the directory with the evidence: open report.html there.'

      - alert: SamepageProbeStall
        expr: samepage_alerts{type="probe_stall"} > 0
        labels: {severity: warning}
        annotations:
          summary: 'The server kept {{ $labels.observer }} connected, but did not pass its packets on.'
          description: 'The canary''s page names the directory with the evidence: open report.html there.'

      - alert: SamepageProbeFailing
        expr: samepage_alerts{type="probe_failing"} > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.observer }} has not finished a round for a minute.'
          description: 'Check the server and the network. The canary keeps trying.'

      - alert: SamepageProbeIncidentsRecur
        expr: increase(samepage_probe_incidents_total[1d]) > 2.5
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} has counted three or more incidents of the kind {{ $labels.kind }} in a day.'
          description: 'This is no accident: find the cause on the server.'

      - alert: SamepageProbeUnconfirmed
        expr: samepage_probe_verdict{verdict="consistent"} == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} has not been consistent for half an hour.'
          description: 'Its page says why.'

      - alert: SamepageProbeSlowEcho
        expr: histogram_quantile(0.9, rate(samepage_probe_echo_seconds_bucket[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'It often takes the server of {{ $labels.instance }} over 1 s to echo its messages.'
          description: 'Check the server''s load and disks, and the network.'

      - alert: SamepageProbeSlowAck
        expr: histogram_quantile(0.9, rate(samepage_probe_full_ack_seconds_bucket[5m])) > 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'It often takes the server of {{ $labels.instance }} over 5 s to get its messages acked by all.'
          description: 'Check the server''s load and disks, and the network.'

      - alert: SamepageProbeNodeUnused
        expr: samepage_probe_node_members == 0 and on (job, instance) rate(samepage_probe_steps_total{step="round"}[10m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} is finishing rounds, but has no member on {{ $labels.node }}.'
          description: 'That node is down or refuses the canary, or --members is less than the number of nodes.'

  # `samepage check --follow`.
  - name: samepage-logs
    rules:
      - alert: SamepageLogForked
        expr: samepage_check_verdict{verdict="forked"} == 1
        labels: {severity: critical}
        annotations:
          summary: 'The copies of {{ $labels.log }} differ.'
          description: 'Stop writers, keep every copy, and rebuild the odd one from the others.'

      - alert: SamepageLogViewBehind
        expr: samepage_check_view_behind_records > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.view }} stays behind the other copies of {{ $labels.log }}.'
          description: 'Check that replica and its link to the others.'

      - alert: SamepageLogViewUnreadable
        expr: samepage_check_view_readable == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.view }} cannot be read, so that copy of {{ $labels.log }} goes unchecked.'
          description: '`samepage check` prints the reason.'

      - alert: SamepageLogCheckStalled
        expr: time() - samepage_check_last_round_timestamp_seconds > 3600 unless on (job, instance, log) samepage_check_verdict{verdict="forked"} == 1
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.log }} has not been compared for an hour.'
          description: 'Read the output of `samepage check`, and start it again.'
