import json

import pytest
from click.testing import CliRunner

from rfinfer.connectors.gateway.decoder import Decoder
from rfinfer.connectors.gateway.items import Delivery, TagRead
from rfinfer.connectors.gateway.storage.recording import as_lines
from rfinfer.connectors.input import InputOptions
from rfinfer.console.cli import main
from rfinfer.inference.site import Reader, Site
from support.gateway import epc

TIME_MS = 1_772_615_700_000


def decode(*deliveries, **site):
    return Decoder(Site(name="s", **site), InputOptions()).decode(deliveries)


def events(count, **fields):
    return [{"time": TIME_MS + number, "tag_id": epc(number), **fields} for number in range(count)]


@pytest.mark.parametrize("count", [1, 40], ids=["one by one", "by Arrow"])
@pytest.mark.parametrize(
    ("connection", "fields", "name"),
    [
        ("dock", {}, "dock"),
        ("dock", {"hostname": "impinj-14-2a-3b", "antenna": 2}, "dock/2"),
        ("dock", {"reader_id": "other/3"}, "dock/3"),
        ("dock", {"reader_id": "dock/left"}, "dock/left"),
        ("dock/2", {"reader_id": "other/2", "antenna": 2}, "dock/2"),
        ("HALL", {"antenna": 1}, "hall/1"),
        ("", {"hostname": "own", "antenna": 2}, "own/2"),
    ],
)
def test_the_connection_names_the_reader(count, connection, fields, name):
    decoded = decode(
        Delivery(connection, [json.dumps(events(count, **fields)).encode()]), readers=[Reader(id="hall/1")]
    )
    assert decoded.reads["reader_id"].to_pylist() == [name] * count


def test_each_delivery_of_a_batch_keeps_its_name_and_gets_its_receipt():
    bad = [*events(39), {"time": 5, "tag_id": epc(0)}]
    decoded = decode(
        Delivery("a", [json.dumps(event).encode() for event in events(40)]),
        Delivery("cut", [b'{"reads": [']),
        Delivery("b", ["\n".join(map(json.dumps, bad)).encode()]),
        Delivery("c", reads=[TagRead(TIME_MS, "0000000000000012", 1, -60.5), TagRead(TIME_MS, "", 1, None)]),
        Delivery("d", [json.dumps(events(2, note=[1])).encode()]),
    )
    assert [(one.reads, one.rejected) for one in decoded.receipts] == [(40, 0), (0, 1), (39, 1), (1, 1), (2, 0)]
    assert sorted(decoded.reads["reader_id"].to_pylist()) == ["a"] * 40 + ["b"] * 39 + ["c/1"] + ["d"] * 2
    assert sorted((row["file"], row["line"]) for row in decoded.rejected.to_pylist()) == [
        ("b", 40),
        ("c", 1),
        ("cut", 1),
    ]
    assert "0000000000000012" in decoded.reads["tag_id"].to_pylist()


@pytest.mark.parametrize(
    "body",
    [
        json.dumps(events(50, rssi=-50.5), indent=1),
        json.dumps(events(50, note="a},{b")),
        json.dumps([{"time": TIME_MS, "tags": events(50)}] * 2),
        json.dumps(events(50)).replace(f'"{epc(7)}"', "123456789012345678901234"),
        json.dumps(events(50))[:-20],
        "// a comment\n" + "\n".join(map(json.dumps, events(50))) + "\n{broken\n",
        json.dumps({"firstSeen": TIME_MS, "lastSeen": TIME_MS + 60_000, "tag_id": epc(1)}),
    ],
    ids=["indented", "braces in text", "nested", "a number as id", "cut short", "lines", "a stay"],
)
def test_a_body_gives_the_reads_that_convert_gives(tmp_path, body):
    (tmp_path / "body.json").write_text(body)
    converted = CliRunner().invoke(main, ["convert", str(tmp_path / "body.json"), "--reader", "dock"]).stdout
    lines = as_lines(decode(Delivery("dock", [body.encode()])).reads).decode().splitlines()
    assert lines
    assert sorted(lines) == sorted(converted.splitlines()[1:])


def test_vendors_samples_give_the_reads_that_convert_gives(shared_data):
    files = [file for file in (shared_data / "exports").glob("*.json*") if not file.name.startswith("refuse")]
    assert files
    for file in files:
        converted = CliRunner().invoke(main, ["convert", str(file)]).stdout.splitlines()[1:]
        assert as_lines(decode(Delivery("dock-1", [file.read_bytes()])).reads).decode().splitlines() == converted
