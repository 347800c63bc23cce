"""Runs a keyed function without a JVM. The jobs' tests show that Flink behaves as this does."""

import copy
from collections import defaultdict

from rfinfer.connectors.frames import decode, encode

END_OF_TIME_MS = 2**63 - 1


class MapState(dict):
    put, put_all = dict.__setitem__, dict.update

    def remove(self, key):
        self.pop(key, None)


class Harness:
    """One key. With `batched_timers`, all due timers fire before those that they set, as in process mode."""

    def __init__(self, function, *, batched_timers=False):
        self.state, self.timers, self.counters = defaultdict(MapState), set(), defaultdict(int)
        self._batched_timers = batched_timers
        self.restart(function)

    def restart(self, function):
        """State and timers stay, as in a savepoint, and the watermark is forgotten."""
        self._function, self._watermark = copy.deepcopy(function), -END_OF_TIME_MS - 1
        self._function.open(self)

    def send(self, *frames):
        for frame in frames:
            self._function.process_element(encode(frame), self)

    def advance(self, watermark_ms):
        self._watermark, emitted = watermark_ms, []
        while due := sorted(timer for timer in self.timers if timer <= watermark_ms):
            for timer in due if self._batched_timers else due[:1]:
                self.timers.remove(timer)
                emitted += map(decode, self._function.on_timer(timer, self))
        return emitted

    def get_map_state(self, descriptor):
        return self.state[descriptor.name]

    def get_current_key(self):
        return "site/0/0"

    def current_watermark(self):
        return self._watermark

    def register_event_time_timer(self, timestamp):
        self.timers.add(timestamp)

    def counter(self, name):
        counters = self.counters

        class Counter:
            def inc(self, amount):
                counters[name] += amount

        return Counter()

    def timer_service(self, *_):
        return self

    get_metrics_group = add_group = timer_service
