from rfinfer.connectors.gateway.ticker import Ticker, TickerState

NOW = 1_800_000_000_000


class Clock:
    """A ticker with a grace of 2 s and a patience of 60 s. Times are seconds from the first read's arrival."""

    def __init__(self, first_read_s=0):
        self.state, self.now_s = TickerState(), 0
        self.ticker = Ticker(self.state, 2000, 60_000)
        self.first_s = (self.ticker.start(self.ms(first_read_s), NOW) - NOW) / 1000

    def ms(self, seconds=None):
        return NOW + round((self.now_s if seconds is None else seconds) * 1000)

    def run(self, seconds, reads=lambda now_s: {}, **options):
        for _ in range(seconds):
            self.now_s += 1
            for reader, time_s in reads(self.now_s).items():
                self.ticker.hear(reader, self.ms(time_s), self.ms(), **options)
            tick_ms = self.ticker.tick(self.ms())
        return (tick_ms - NOW) / 1000


def test_there_is_no_tick_before_the_first_read_and_the_first_is_before_it():
    assert Ticker(TickerState(), 2000, 60_000).tick(NOW) is None
    assert Clock().first_s == -2


def test_time_runs_on_while_nothing_is_read():
    assert Clock().run(100) == 98


def test_a_clock_that_is_ahead_does_not_drag_the_time():
    assert Clock(3600).run(10, lambda now_s: {"fast": now_s + 3600}) == 8


def test_time_waits_for_a_lost_reader_and_follows_its_backlog():
    clock = Clock()
    clock.run(10)
    clock.ticker.lost("dock", clock.ms())
    assert clock.run(30, lambda now_s: {"other": now_s}) == 8
    clock.ticker.back("dock", clock.ms())
    assert clock.run(2) == 8
    assert clock.run(2, lambda now_s: {"dock": 10 + (now_s - 42) * 5}) == 20
    assert clock.run(1, lambda now_s: {"dock": now_s}) == 43


def test_a_reader_that_stays_away_is_given_up():
    clock = Clock()
    clock.ticker.lost("dock", clock.ms())
    assert (clock.run(59), clock.run(1)) == (-2, 58)


def test_a_door_whose_backlog_has_ended_holds_nothing():
    clock = Clock()
    clock.ticker.lost("dock", clock.ms())
    clock.run(30)
    clock.run(1, lambda _: {"dock": 5})
    assert clock.run(3) == 32


def test_after_a_long_stop_senders_get_time_to_retry_and_a_backlog_is_followed_to_its_end():
    clock = Clock()
    clock.run(10)
    clock.now_s += 1000
    clock.ticker = Ticker(TickerState.model_validate_json(clock.state.model_dump_json()), 2000, 60_000)
    assert clock.run(60, lambda now_s: {"dock": 10 + (now_s - 1010) * 2}) == 8
    assert clock.run(40, lambda now_s: {"dock": 10 + (now_s - 1010) * 2}) == 210


def test_after_the_quickest_restart_readers_get_time_to_come_back():
    clock = Clock()
    clock.run(10)
    clock.ticker = Ticker(clock.state, 2000, 60_000)
    assert (clock.run(9), clock.run(1)) == (8, 18)


def test_a_clock_that_is_far_behind_holds_nothing_even_if_it_was_heard_first():
    clock = Clock(-3600)
    clock.run(3, lambda now_s: {"slow": now_s - 3600, "right": now_s})
    assert clock.run(7, lambda now_s: {"slow": now_s - 3600}, wrong_clock=True) == 8


def test_old_reads_set_the_time_and_each_jump_waits_for_the_other_readers():
    clock = Clock(-1_000_000)
    assert clock.run(2, lambda _: {"dock": -999_000}) < -999_990
    assert clock.run(1) == -999_000
