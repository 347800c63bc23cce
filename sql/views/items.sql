-- The local block's verdict on each row of status, and the signals that go with them: rounds, departures, handoffs.
SELECT site, rowtime, `$round_ms` AS round_ms,
    JSON_ARRAY(`$place`, 'row', `$time_ms`, tag_id, `$holds`, `$confirmed`, `$other_ms` {values} NULL ON NULL) AS item
FROM verdicts
UNION ALL
SELECT site, rowtime, round_ms, `signal`
FROM {feed}
WHERE for_view = 'signal' AND MOD(readers / {bit}, 2) = 1
