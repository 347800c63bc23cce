"""Keeps checkpoints within Kafka's transaction timeout, past which the broker aborts results that Flink counts as sent.

checkpoint n     |--------|
transaction       |---------------------------|     opens with the barrier of n, and commits when n + 1 is done
checkpoint n + 1                     |--------|
"""

from dataclasses import dataclass

from ...errors import InputError

# For the commit itself, which a broker's restart may hold up.
_MARGIN_MS = 60_000


@dataclass(frozen=True)
class Schedule:
    interval_ms: int
    pause_ms: int
    tolerated_failures: int


def longest_timeout_ms(schedule: Schedule, transaction_ms: int) -> int:
    """The longest that a checkpoint may take. Raises `InputError` if the schedule leaves it no time."""
    # A checkpoint that fails and is tolerated leaves the transaction open for another turn.
    turns = schedule.tolerated_failures + 1
    left_ms = transaction_ms - min(_MARGIN_MS, transaction_ms // 2)
    timeout_ms = min(left_ms - turns * schedule.interval_ms, (left_ms - turns * schedule.pause_ms) // (turns + 1))
    if timeout_ms < 1000:
        raise InputError(_too_slow("checkpoints are too far apart, or too many may fail", transaction_ms))
    return timeout_ms


def check_timeout(timeout_ms: int, schedule: Schedule, transaction_ms: int) -> None:
    if timeout_ms > (longest_ms := longest_timeout_ms(schedule, transaction_ms)):
        raise InputError(_too_slow(f"execution.checkpointing.timeout is over {longest_ms // 1000} s", transaction_ms))


def _too_slow(cause: str, transaction_ms: int) -> str:
    return (
        f"{cause}, so results could be lost: Kafka aborts those that are not committed within {transaction_ms // 1000} "
        "s. Lower that, or raise transaction.timeout.ms in --kafka-config and transaction.max.timeout.ms at the brokers"
    )
