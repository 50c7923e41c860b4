# Alert rules for Prometheus. docs/guides/monitoring.md describes the metrics.
groups:
  - name: fieldgate-security
    rules:
      - alert: FieldgateRefreshTokenReuse
        expr: sum(increase(fieldgate_refresh_token_reuses_total[5m])) > 0
        labels: { severity: warning }
        annotations:
          summary: A used refresh token came back, so it may be stolen.
      - alert: FieldgateManyMfaFailures
        expr: sum(increase(fieldgate_mfa_failures_total[5m])) > 20
        labels: { severity: warning }
        annotations:
          summary: Many wrong second factors were given.
      - alert: FieldgateManyLoginFailures
        expr: >
          sum(increase(fieldgate_login_failures_total[5m])) > 50
          and sum(increase(fieldgate_login_failures_total[5m])) > sum(increase(fieldgate_logins_total[5m]))
        labels: { severity: warning }
        annotations:
          summary: More logins fail than succeed.
      - alert: FieldgateManyRateLimitHits
        expr: sum(increase(fieldgate_rate_limit_hits_total[5m])) > 100
        labels: { severity: warning }
        annotations:
          summary: Many requests are being throttled.
      - alert: FieldgateManyDenials
        expr: sum(increase(fieldgate_guard_denials_total[5m])) > 100
        labels: { severity: warning }
        annotations:
          summary: Guards are denying many operations.
      - alert: FieldgateKeyRevoked
        expr: sum(increase(fieldgate_revocations_total{kind="key"}[15m])) > 0
        labels: { severity: critical }
        annotations:
          summary: A signing key was revoked.
      - alert: FieldgateAuditLogTampered
        expr: sum(increase(fieldgate_audit_faults_total[1h])) > 0
        labels: { severity: critical }
        annotations:
          summary: The audit log does not verify.
  - name: fieldgate-health
    rules:
      - alert: FieldgateNotReady
        expr: fieldgate_ready == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: An instance cannot reach its database.
      - alert: FieldgateServerErrors
        expr: >
          sum(rate(fieldgate_http_request_duration_seconds_count{status=~"5.."}[5m]))
          / sum(rate(fieldgate_http_request_duration_seconds_count[5m])) > 0.02
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: More than 2% of requests fail on the server.
      - alert: FieldgateSlowTokenRequests
        expr: >
          histogram_quantile(0.99,
            sum by (le) (rate(fieldgate_http_request_duration_seconds_bucket{route="/oauth/token"}[5m]))) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: More than 1% of token requests take over a second.
      - alert: FieldgateKeyRotationOverdue
        expr: fieldgate_key_age_seconds > ignoring (algorithm) group_left () (fieldgate_key_rotation_interval_seconds + 86400)
        labels: { severity: warning }
        annotations:
          summary: A signing key is more than a day past its rotation.
      - alert: FieldgateFeedSubscribersGone
        expr: sum(fieldgate_feed_subscribers) == 0 and sum(max_over_time(fieldgate_feed_subscribers[1h])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: No guard follows the revocation feed any more.
      - alert: FieldgateAuditEventsDropped
        expr: sum(increase(fieldgate_audit_events_dropped_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Batched audit events were lost.
      - alert: FieldgateAlertsNotDelivered
        expr: sum(increase(fieldgate_alert_delivery_failures_total[15m])) > 3
        labels: { severity: warning }
        annotations:
          summary: A webhook does not accept alerts.
      - alert: FieldgateEventsNotDelivered
        expr: sum(increase(fieldgate_webhook_delivery_failures_total[15m])) > 3
        labels: { severity: warning }
        annotations:
          summary: A webhook does not accept events.
      - alert: FieldgateTokenHookFails
        expr: sum(increase(fieldgate_token_hook_failures_total[5m])) > 3
        labels: { severity: critical }
        annotations:
          summary: A token hook gives no usable answer, so its API gets no new tokens.
