-- A pulse each second for every partition. `topics` names each topic as often as it has partitions, and the
-- producer deals a topic's messages to its partitions in turn.
SELECT pulse AS `value`, topic
FROM seconds CROSS JOIN UNNEST(topics) AS named (topic)
