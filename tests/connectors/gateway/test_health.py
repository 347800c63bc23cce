import pytest

from rfinfer.connectors.gateway.health import MOST_READERS, Health, HealthState

NOW = 1_800_000_000_000


def told(health):
    return [(notice.notice, notice.detail) for notice in health.take()]


@pytest.mark.parametrize(
    ("ahead_s", "detail"), [(11, "11 s ahead of"), (-100_000, "100,000 s behind")], ids=["ahead", "days behind"]
)
def test_a_clock_that_no_backlog_explains_is_wrong_at_once_and_is_told_once(ahead_s, detail):
    health = Health(HealthState())
    for _ in range(2):
        health.hear("dock", 1, NOW + ahead_s * 1000, NOW)
    assert told(health) == [("clock_wrong", f"its time is {detail} the gateway's")]


def test_a_clock_stays_behind_but_a_backlog_gains():
    health = Health(HealthState())
    for second in range(11):
        health.hear("slow", 1, NOW + (second - 3600) * 1000, NOW + second * 1000)
        health.hear("catching up", 1, NOW + (2 * second - 3600) * 1000, NOW + second * 1000)
    assert [(notice.notice, notice.subject) for notice in health.take()] == [("clock_wrong", "slow")]


def test_a_wrong_clock_is_ended_also_after_a_restart():
    state = HealthState()
    Health(state).clock("dock", 60_000, NOW)
    health = Health(HealthState.model_validate_json(state.model_dump_json()))
    health.hear("dock", 1, NOW, NOW)
    assert told(health) == [("clock_right", "")]


def test_only_a_reader_that_posts_when_idle_is_missed_and_not_while_it_is_refused():
    health = Health(HealthState())
    for second in (0, 5, 10):
        for name in ("webhook", "door"):
            health.posted(name, name == "webhook", NOW + second * 1000)
            health.connection(name, True, "", NOW)
    assert health.missed(0, NOW + 25_000) == health.missed(NOW + 20_000, NOW + 26_000) == []
    assert health.missed(0, NOW + 26_000) == [("webhook", "no POST for 15 s")]


def test_the_readers_that_are_watched_are_limited():
    health = Health(HealthState())
    for number in range(MOST_READERS + 5):
        health.connection(str(number), True, "", NOW)
    assert len(health.status()) == len(health.take()) == MOST_READERS
