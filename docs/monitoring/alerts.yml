# Alert rules for Prometheus. They expect the validators to be scraped under the job name "angelfish".
# Each "runbook" names a section of the manual, which is docs/ in the source and share/doc/angelfish in the packages.
groups:
  - name: angelfish
    rules:
      - alert: AngelfishDown
        expr: up{job="angelfish"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          runbook: runbook.md#a-crash-a-kill-or-a-loss-of-power
      - alert: AngelfishStalled
        # One that is catching up or recovering, and gets on with it, is left to AngelfishOutOfStep.
        expr: >-
          angelfish_healthy == 0 unless angelfish_member == 0
          unless (angelfish_catching_up + angelfish_recovering > 0 and delta(angelfish_commit_index[1m]) > 0)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not fit to serve. Its status says what it is waiting for."
          runbook: runbook.md#nothing-commits-or-healthz-fails
      - alert: AngelfishStoppedSigning
        expr: angelfish_stopped_signing == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} was shown a signature of its own that its log lacks."
          runbook: runbook.md#stopped_signing
      - alert: AngelfishBehindRetention
        expr: angelfish_behind_retention == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} needs commits that its peers have pruned."
          runbook: runbook.md#retention
      - alert: AngelfishEquivocation
        expr: delta(angelfish_equivocations[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has new evidence. Print it with 'angelfish log evidence'."
          runbook: runbook.md#equivocation
      - alert: AngelfishPeerDown
        expr: angelfish_peer_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no link to validator {{ $labels.peer }}."
          runbook: runbook.md#a-link-that-fails
      - alert: AngelfishOutOfStep
        expr: angelfish_catching_up + angelfish_recovering > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is still catching up or recovering."
          runbook: runbook.md#a-validator-that-was-away
      - alert: AngelfishQueueFull
        expr: angelfish_queued_bytes >= 0.9 * angelfish_queue_limit_bytes
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is holding its clients back."
          runbook: runbook.md#a-full-queue
      - alert: AngelfishSlowDisk
        expr: histogram_quantile(0.99, rate(angelfish_flush_duration_seconds_bucket[5m])) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes over 250 ms for some flushes."
          runbook: runbook.md#a-slow-or-hung-disk
      - alert: AngelfishOverRetention
        expr: angelfish_log_bytes > 1.25 * angelfish_retention_bytes
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} must keep more log than its retention."
          runbook: runbook.md#retention
      - alert: AngelfishCertificateExpiring
        expr: angelfish_tls_certificate_seconds_left < 7 * 86400
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a certificate that expires within a week, or has expired."
          runbook: tls.md#renewing-and-revoking
      - alert: AngelfishTlsFilesStale
        expr: angelfish_tls_files_stale == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use its changed TLS or access files, so no renewal or revocation has happened."
          runbook: tls.md#renewing-and-revoking
      - alert: AngelfishChangeStuck
        expr: angelfish_change_prepared == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds a next committee, and the change has not taken place."
          runbook: changing.md#a-change-that-does-not-complete
      - alert: AngelfishMayStop
        expr: angelfish_may_stop == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has left the committee. Stop it, and destroy its keys."
          runbook: changing.md#a-change-step-by-step
