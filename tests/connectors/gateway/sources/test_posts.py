import gzip
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from rfinfer.deploy.local import free_ports
from support.gateway import Gateway, epc, now_ms
from support.waiting import until

EVENT = {
    "timestamp": "2026-03-04T09:15:00.120000000Z",
    "eventType": "tagInventory",
    "tagInventoryEvent": {"epc": "MDQle_cZTkAAAAAB", "antennaPort": 2, "peakRssiCdbm": -5450},
}
LINE = json.dumps(EVENT)


def plain(number, time_ms=None):
    return {"time": time_ms or now_ms(), "tag_id": epc(number)}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("posts")) as gateway:
        yield gateway


@pytest.mark.parametrize(
    ("name", "body"),
    [
        ("one", LINE),
        ("array", json.dumps([EVENT], indent=2)),
        ("stream", f"\r\ndata: {LINE}\r\n\r\n"),
        ("wrapped", json.dumps({"events": [EVENT]})),
        ("utf-16", LINE.encode("utf-16")),
        ("gzip", gzip.compress(LINE.encode())),
        ("Tür 'A', <b>", LINE.encode("utf-8-sig")),
    ],
)
def test_a_read_is_in_the_file_when_its_post_is_answered(gateway, name, body):
    assert gateway.post(name, body).json() == {"reads": 1, "rejected": 0, "reasons": []}
    assert gateway.recorded(name) == [("2026-03-04T09:15:00.120Z", epc(1), f"{name}/2", "-54.5")]


def test_without_a_name_in_the_path_the_events_name_their_readers(gateway):
    answer = requests.post(f"{gateway.url}/reads", json=[plain(1) | {"reader_id": "own/1"}, plain(2)])
    assert answer.json() == {"reads": 1, "rejected": 1, "reasons": ["no reader_id"]}
    assert len(gateway.recorded("own")) == 1


@pytest.mark.parametrize("body", ["", "[]", '{"timestamp": "2026-03-04T09:15:00Z", "eventType": "inventoryStatus"}'])
def test_an_idle_readers_post_is_accepted(gateway, body):
    answer = gateway.post("idle", body)
    assert (answer.status_code, answer.json()["reads"]) == (200, 0)
    assert gateway.reader("idle")["connected"]


@pytest.mark.parametrize(
    ("reader", "body", "status", "cause"),
    [
        ("bad", "{not json", 400, "not valid JSON"),
        ("bad", json.dumps({"tag_id": "T"}), 400, "no time"),
        ("bad", "[" * 100_000 + '{"a":' * 100_000, 400, "nested deeper"),
        ("bad", gzip.compress(LINE.encode())[:-9], 400, "cut short"),
        ("bad", gzip.compress(b" " * (17 << 20)), 413, "unpacked, the body is larger than the limit of 16,777,216"),
        ("bad", b" " * (17 << 20), 413, "larger than the limit of 16,777,216"),
        ("x" * 300, LINE, 400, "longer than the limit of 256"),
        ("a%09b", LINE, 400, "control character"),
    ],
    ids=range(8),
)
def test_a_refusal_names_its_cause(gateway, reader, body, status, cause):
    answer = gateway.post(reader, body)
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), answer.text
    assert not gateway.recorded("bad")


def test_a_bad_event_costs_only_itself_and_is_kept(gateway):
    answer = gateway.post("mixed", [plain(1), {"time": "soon", "tag_id": "kept-aside"}, plain(2)]).json()
    assert (answer["reads"], answer["rejected"]) == (2, 1)
    assert "kept-aside" in (gateway.folder / "recorded.csv.rejected").read_text()


def test_a_clock_that_was_never_set_is_a_notice_and_its_batch_is_not_sent_again(gateway):
    assert gateway.post("unset", plain(1, 86_400_000)).status_code == 200
    gateway.post("unset", plain(1))
    assert gateway.notices("unset") == ["connection_made", "clock_wrong", "clock_right"]


def test_an_overflow_is_a_notice(gateway):
    gateway.post("full", [{"timestamp": EVENT["timestamp"], "eventType": "overflow", "overflowEvent": {}}])
    assert "reader_overflow" in gateway.notices("full")


def test_posts_at_the_same_time_each_get_their_own_receipt(gateway):
    def post(count):
        return gateway.post(f"many-{count}", [plain(number) for number in range(count)]).json()["reads"]

    with ThreadPoolExecutor(16) as pool:
        assert list(pool.map(post, range(60))) == list(range(60))
    assert [len(gateway.recorded(f"many-{count}")) for count in (1, 31, 59)] == [1, 31, 59]


def test_without_kafka_posts_are_taken_up_to_the_limit_also_over_a_kill(tmp_path):
    (tmp_path / "token").write_text("0123456789abcdef\r\n")
    with Gateway(tmp_path, "--site", "s", "--kafka", f"127.0.0.1:{free_ports(1)[0]}", "--spool-limit", 0.05) as gateway:
        taken = 0
        while (answer := gateway.post("dock", [plain(taken + number) for number in range(200)])).ok:
            taken += 200
        assert (answer.status_code, answer.headers["Retry-After"]) == (503, "5")
        assert "limit of 50,000 bytes" in answer.json()["detail"]
        assert until(lambda: gateway.notices("gateway"), "the notice") == ["spool_full"]
        gateway.kill()
        gateway.flags += ("--token-file", "token")
        gateway.start()
        assert gateway.post("dock", plain(0)).status_code == 401
        assert gateway.post("dock", plain(0), auth=("dock", "0123456789abcdef")).status_code == 503
        assert "bytes wait in rfinfer-spool/s" in gateway.stop()
        assert len(gateway.recorded()) == taken >= 1000
