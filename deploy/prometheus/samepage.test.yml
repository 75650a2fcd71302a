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
              description: 'Keep a member that holds the missed packets online: it sends them by itself.'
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
