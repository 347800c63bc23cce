"""A simulated dock in real time, by all four ways, through the gateway, a real broker and a live job to the page.

Meanwhile two readers are cut off, and the gateway, the broker and the server are killed. Each outage lasts longer than
the job would wait by itself. The reference is `rfinfer run` on what the gateway recorded.
"""

import shutil
import threading
import time
from collections import Counter
from datetime import datetime
from itertools import islice
from types import SimpleNamespace

import pyarrow as pa
import pytest

from rfinfer.connectors import frames
from rfinfer.connectors.gateway.storage.recording import as_lines
from rfinfer.connectors.input import site_toml
from rfinfer.connectors.kafka.publisher import open_publisher
from rfinfer.connectors.kafka.topics import Topics
from rfinfer.connectors.output import read_site
from rfinfer.evaluation import physical
from rfinfer.evaluation.emulators import emulate
from support.browser import chromium
from support.gateway import Gateway, epc, mosquitto, now_ms
from support.live import Live, call, is_running, succeeded, wait_for
from support.serving import Client, listening, stock_csv
from support.waiting import until

pytestmark = pytest.mark.slow

# Only the inbound doors have passes in the time that is played, so each way has one of those.
WAYS = {
    "in-1": "llrp",
    "in-2": "r700",
    "in-3": "post",
    "in-4": "mqtt",
    "out-1": "mqtt",
    "out-2": "post",
    "out-3": "r700",
    "out-4": "post",
    "wrapper": "mqtt",
}
ROUNDS = ["--round", 2]
# The grace, a round and the settling time make 11 s.
GRACE_S, OUTAGE_S = 5, 13
LAST_TAG = epc(1)


@pytest.fixture(scope="module")
def story(tmp_path_factory, flink):
    folder = tmp_path_factory.mktemp("gateway")
    trace = physical.simulate(physical.scenario("dock", doors=8, pallets=24, cases_per_pallet=6))
    story = SimpleNamespace(
        folder=folder, live=Live(folder), site=folder / "dock", sent=[], reads=hurried(trace.reads())
    )
    story.site.mkdir()
    (story.site / "site.toml").write_text(site_toml(trace.site))
    live, ids = story.live, [reader.id for reader in trace.site.readers]
    try:
        live.start()
        succeeded(live.submit(story.site, *ROUNDS, "--checkpoint", 2, "--patience", 3600))
        flags = ["--site", story.site, "--kafka-config", live.config, "--grace", GRACE_S, "--patience", 3600]
        with (
            mosquitto(folder) as port,
            emulate(ids, ("127.0.0.1", port), WAYS) as fleet,
            Gateway(folder, *flags, *fleet.flags) as story.gateway,
            serve(story) as (_, url),
        ):
            last_ms = disturbed_replay(story, fleet, story.gateway)
            early = Client(url, "dock")
            wait_for(lambda: early.response("events").json().get("items"), "the server's first events")
            with early.stream(after="start", kind="events") as messages:
                story.streamed = [next(messages)]
        with open_publisher(live.access, Topics("dock"), name="gateway") as publisher:
            publisher.tick(last_ms, end=True)
        succeeded(call("run", story.site, "--reads", story.gateway.record, "--out", folder / "out", *ROUNDS))
        story.replayed = read_site(folder / "out" / "dock")
        wait_for(lambda: LAST_TAG in {one["tag_id"] for one in live.consume("dock", "events")}, "the final round")
        live.await_checkpoints()
        kinds = ("events", "passes", "notices", "late", "dead-letters")
        story.kafka = {kind: live.consume("dock", kind) for kind in kinds}
        story.frames = [frames.decode(value) for value in live.raw("dock", "reads") if value.startswith(b"RFIF")]
        ask_server(story)
    finally:
        call("cluster", "stop", "--dir", live.cluster.folder)
    return story


def serve(story):
    """Leaving kills it."""
    return listening(
        "serve", story.site, "--port", 0, "--database", story.folder / "database", "--kafka-config", story.live.config
    )


def ask_server(story):
    """The first server was killed while results came. The second goes on from its database, and the third has none."""

    def answers(url):
        client = Client(url, "dock")
        wait_for(lambda: client.response(f"tags/{LAST_TAG}").status_code == 200, "the server to catch up")
        return {kind: client.all(kind) for kind in ("stock", "zones", "events", "passes")}

    with serve(story) as (_, url):
        story.resumed = answers(url)
        with Client(url, "dock").stream(story.streamed[-1][2], kind="events") as messages:
            story.streamed += islice(messages, len(story.kafka["events"]) - 1)
    shutil.rmtree(story.folder / "database")
    with serve(story) as (_, url), chromium() as browser:
        story.rebuilt, story.shown, page = answers(url), {}, browser.new_page()
        for event in story.kafka["events"]:
            if event["location"] and (way := WAYS[event["location"]]) not in story.shown:
                page.goto(f"{url}/#tag={event['tag_id']}")
                page.locator("h1", has_text=event["tag_id"]).wait_for()
                story.shown[way] = event["location"] in page.locator("main").inner_text()


def hurried(reads):
    """The first day at four times its pace, so that every door has its passes in the minute or two that are played."""
    times_ms = reads["time"].cast(pa.int64()).to_numpy()
    faster = pa.array(times_ms[0] + (times_ms - times_ms[0]) // 4, reads["time"].type)
    return reads.set_column(0, "time", faster).filter(times_ms < times_ms[0] + 3_600_000)


def disturbed_replay(story, fleet, gateway):
    """Returns the time of the last read."""
    stop, send, live = threading.Event(), fleet.send, story.live

    def noting(reads, shift_ms):
        story.sent += [(name, *read) for name, some in fleet.split(reads, shift_ms).items() for read in some]
        send(reads, shift_ms)

    fleet.send = noting
    fleet.post_to(gateway.url)
    gateway.await_connection("in-1", "in-2", "out-1")
    player = threading.Thread(target=fleet.play, args=[story.reads, stop], daemon=True)
    player.start()
    wait_for(lambda: live.raw("dock", "events"), "the first events")

    for name in ("in-1", "in-2"):
        fleet.readers[name].unplug()
    time.sleep(OUTAGE_S)
    for name in ("in-1", "in-2"):
        fleet.readers[name].is_unplugged = False
    gateway.await_connection("in-1", "in-2")

    broker = live.cluster.broker.process()
    broker.kill()
    wait_for(lambda: not is_running(broker), "the end of the broker")
    until(lambda: gateway.status()["kafka"]["trouble"], "the gateway to miss the broker")
    story.killed_ms = now_ms()
    gateway.kill()
    time.sleep(OUTAGE_S)
    gateway.start()
    story.answer_without_kafka = gateway.post("in-3", [{"time": "never", "tag_id": "odd"}, *one_read(epc(2))]).json()
    live.restart_missing()
    until(lambda: gateway.status()["kafka"]["reads"], "the gateway to find the broker")

    stop.set()
    player.join()
    gateway.await_connection("in-1", "in-2", "out-1")
    until(lambda: fleet.is_done and not lost(story), lambda: lost(story))
    # While a reader is away the site's time stands still, so that the last read is ahead of it.
    fleet.readers["in-1"].unplug()
    gateway.await_connection("in-1", connected=False)
    (last,) = one_read(LAST_TAG)
    # At a door, two reads might make no pass and so no event.
    gateway.post("wrapper", [last | {"time": last["time"] - 1000}, last])
    until(lambda: not gateway.status()["spool"]["bytes"], "an empty spool")
    gateway.stop()
    return last["time"]


def one_read(tag):
    return [{"time": now_ms(), "tag_id": tag, "antenna": 1, "rssi": -50}]


def ms_of(time):
    return round((time if isinstance(time, datetime) else datetime.fromisoformat(time)).timestamp() * 1000)


def lost(story):
    """The readers of which a read is not in the recording, but for those of LLRP that were under way at the kill."""
    recorded = {(ms_of(time), tag, reader) for time, tag, reader, _ in story.gateway.recorded()}
    return {
        name
        for name, time_ms, tag, antenna, _ in story.sent
        if (time_ms, tag, f"{name}/{antenna}") not in recorded
        and (WAYS[name] != "llrp" or abs(time_ms - story.killed_ms) > GRACE_S * 1000)
    }


def rows(table, names):
    return Counter(
        (ms_of(row["time"]), *(round(row[n], 3) if n == "confidence" else row[n] or "" for n in names)) for row in table
    )


def test_no_read_is_lost_but_those_that_llrp_had_under_way_at_the_kill(story):
    assert len({WAYS[name] for name, *_ in story.sent}) == 4
    assert not lost(story)
    assert (story.answer_without_kafka["reads"], story.answer_without_kafka["rejected"]) == (1, 1)


def test_kafka_has_the_very_reads_that_were_recorded(story):
    in_kafka = {line for frame in story.frames for line in as_lines(frame.table("reads")).splitlines()}
    assert len(in_kafka) > 1000
    assert in_kafka == set(story.gateway.record.read_bytes().splitlines()[1:])


def test_events_and_passes_are_those_of_a_run_on_the_recording(story):
    assert story.kafka["late"] == []
    for kind, names in (
        ("events", ["tag_id", "kind", "location", "container", "confidence", "zone"]),
        ("passes", ["tag_id", "location", "direction", "container", "read"]),
    ):
        assert len(story.kafka[kind]) > 20
        assert rows(story.kafka[kind], names) == rows(getattr(story.replayed, kind).to_pylist(), names)


def test_notices_and_rejected_reads_reach_their_topics(story):
    for name in ("in-1", "in-2"):
        told = [one["notice"] for one in story.kafka["notices"] if one["subject"] == name]
        assert told[:3] == ["connection_made", "connection_lost", "connection_made"]
    assert [(one["topic"], "odd" in one["message"]) for one in story.kafka["dead-letters"]] == [("in-3", True)]


def test_a_read_by_each_way_shows_on_the_page(story):
    assert story.shown == dict.fromkeys(WAYS.values(), True)


def test_the_server_has_the_stock_of_a_run_after_a_kill_and_without_its_database(story):
    assert len(story.resumed["stock"]) > 20
    assert story.resumed["stock"] == sorted(stock_csv(story.folder / "out" / "dock"), key=lambda row: row["tag_id"])
    assert story.rebuilt == story.resumed


def test_a_stream_goes_on_at_the_next_server_without_loss_or_repeats(story):
    names = ["tag_id", "location", "container", "zone"]
    assert rows([row for _, row, _ in story.streamed], names) == rows(story.kafka["events"], names)
