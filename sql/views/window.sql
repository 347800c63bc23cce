-- `--history window`: in each round, infer afresh from the frames of the latest rounds alone.
SELECT infer_frames(f0)
FROM rounds
GROUP BY HOP(rowtime, INTERVAL '{round}' DAY TO SECOND, INTERVAL '{window}' DAY TO SECOND)
