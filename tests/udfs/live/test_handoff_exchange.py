import pyarrow as pa

from rfinfer.connectors.kafka import signals
from rfinfer.inference import handoff
from rfinfer.inference.handoff import KEEP_S, Handoff
from rfinfer.inference.site import Site
from rfinfer.inference.tables import DEPARTURES
from rfinfer.udfs.live.handoff_exchange import Exchange

LEFT_MS = 1_790_000_000_000
HOUR_MS = 3_600_000


def exchange(state, next_site=None, peers=("b", "c")):
    """A new one each time, as after a restart."""
    return Exchange(Site(name="a", next_site=next_site), peers, {}, state)


def leaving(*tags, time_ms=LEFT_MS):
    rows = [{"time": time_ms, "tag_id": tag, "candidates": ["C"], "weights": [0], "through_exit": True} for tag in tags]
    return Handoff("a", pa.Table.from_pylist(rows, DEPARTURES)), time_ms


def lookup(site, *tags, time_ms=LEFT_MS + HOUR_MS):
    return signals.Lookup(lookup="n", site=site, time_ms=time_ms, tag_ids=list(tags))


def sent(letters):
    return [
        (
            letter.site,
            "done" if letter.value.startswith(signals.PREFIX) else sorted(handoff.decode(letter.value).containers()),
        )
        for letter in letters
    ]


def test_a_site_without_peers_pushes_and_keeps_nothing():
    state = {}
    assert sent(exchange(state, "b", ()).leave(*leaving("T", "U"))) == [("b", ["T", "U"])]
    assert state == {}


def test_a_lookup_gets_what_it_asks_for_once():
    state = {}
    assert sent(exchange(state).leave(*leaving("T", "U"))) == []
    assert sent(exchange(state).look_up(lookup("b", "T", "unknown"))) == [("b", ["T"]), ("b", "done")]
    assert sent(exchange(state).look_up(lookup("b", "T"))) == [("b", "done")]
    assert sent(exchange(state).look_up(lookup("c", "U"))) == [("c", ["U"]), ("c", "done")]


def test_what_was_pushed_is_sent_again_only_to_another_site():
    state = {}
    list(exchange(state, "b").leave(*leaving("T", "U")))
    assert sent(exchange(state, "b").look_up(lookup("b", "T"))) == [("b", "done")]
    assert sent(exchange(state, "b").look_up(lookup("c", "U"))) == [("c", ["U"]), ("c", "done")]


def test_a_lookup_that_comes_before_the_departure_is_answered_after_it():
    state = {}
    list(exchange(state).look_up(lookup("b", "T")))
    assert sent(exchange(state).leave(*leaving("T", "U"))) == [("b", ["T"])]


def test_a_lookup_about_an_earlier_visit_gets_nothing():
    state, earlier = {}, lookup("b", "T", time_ms=LEFT_MS - HOUR_MS)
    list(exchange(state).look_up(earlier))
    assert sent(exchange(state).leave(*leaving("T"))) == []
    assert sent(exchange(state).look_up(earlier)) == [("b", "done")]


def test_its_own_lookup_goes_to_every_peer():
    assert [letter[:2] for letter in exchange({}).look_up(lookup("a", "T"))] == [("b", "lookups"), ("c", "lookups")]


def test_state_ends():
    state = {}
    list(exchange(state).leave(*leaving("T")))
    list(exchange(state).look_up(lookup("b", "U")))
    list(exchange(state).leave(*leaving("V", time_ms=LEFT_MS + KEEP_S * 1000 + 2 * HOUR_MS)))
    assert [handoff.decode(value).tag_ids().to_pylist() for value in state.values()] == [["V"]]
