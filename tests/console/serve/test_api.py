"""The API over finished results, on a real socket."""

import shutil
import signal
from itertools import islice
from urllib.parse import quote

import pyarrow as pa
import pytest
import requests
from click.testing import CliRunner

from rfinfer.connectors.output import SiteResult
from rfinfer.console.cli import main
from rfinfer.inference.site import Reader, Site
from rfinfer.inference.tables import CATALOG, CHANGES, NOTICES, PASSES, SENSORS, STOCK
from support.outputs import at, large_result, publish, result, table
from support.serving import Client, files, listening, served, stock_csv
from support.waiting import until

TAG = "3034257BF7194E4000001A85"
EVENTS = [
    (0, TAG, "item", "door", "case", 0.5, "hall"),
    (0, "B", "item", "door", "case", 1.0, "hall"),
    (0, "case", "case", "door", "", 1.0, "hall"),
    (100, TAG, "item", "rack", "case", 0.97, "rack"),
    (100, "case", "case", "rack", "", 1.0, "rack"),
    (9000, "B", "item", "", "", 1.0, ""),
]
READERS = [Reader(id=f"door/{port}", location="door", role="entry") for port in (1, 2)] + [Reader(id="rack")]
RESULT = result(
    Site(name="dc-1", readers=READERS),
    EVENTS,
    stock=table(STOCK, [(*row, row[0], row[3] or "door") for row in EVENTS]),
    catalog=table(CATALOG, [(TAG, "item", "frozen"), ("case", "case", "freezer")]),
    passes=table(PASSES, [(0, TAG, "door", "in", "case", 0.5, False), (0, "case", "door", "in", "", 1.0, True)]),
    changes=table(CHANGES, [(50, "B", "case", "", 300)]),
    notices=table(
        NOTICES,
        [(10, "reader_down", "rack", ""), (20, "reader_up", "rack", ""), (30, "connection_lost", "door", "refused")],
    ),
    sensors=table(SENSORS, [(0, "dead", "hall", 20.0), (0, "t", "rack", 3.0), (8000, "t", "rack", 4.5)]),
    alerts={"thawed": pa.table({"time": [at(5000)], "tag_id": [TAG], "temps": [[4.5, 9.0]]})},
)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return publish(tmp_path_factory.mktemp("serve") / "out", RESULT, SiteResult(Site(name="empty"), reads=0)).path


@pytest.fixture(scope="module")
def api(out):
    with served(files(out, out.parent / "database")) as url:
        yield Client(url, "dc-1")


def ids(rows):
    return [row["tag_id"] for row in rows]


def test_a_tag_is_its_row_of_stock_csv_in_any_spelling(api, out):
    expected = stock_csv(out / "dc-1")
    assert [api.get(f"tags/{row['tag_id']}") for row in expected] == expected == api.all("stock", limit=2)
    assert list(api.get("tags/B")) == list(expected[0])
    for spelling in (TAG.lower(), "urn:epc:id:sgtin:0614141.812345.6789", "urn:epc:tag:sgtin-96:1.0614141.812345.6789"):
        assert api.get(f"tags/{spelling}")["tag_id"] == TAG
        assert ids(api.all("events", tag_id=spelling)) == [TAG, TAG]


def test_history_contents_and_stock_by_zone_and_type(api):
    assert [(row["time"], row["location"]) for row in api.all(f"tags/{TAG}/history")] == [
        ("2026-03-02T00:00:00.000Z", "door"),
        ("2026-03-02T00:01:40.000Z", "rack"),
    ]
    assert ids(api.all("tags/case/contents")) == [TAG]
    assert ids(api.all("stock", zone="rack", type="freezer")) == ["case"]
    assert ids(api.all("stock", zone="")) == ["B"]
    assert [list(row.values()) for row in api.all("zones", limit=1)] == [
        ["rack", "freezer", "case", 1, "2026-03-02T00:01:40.000Z"],
        ["rack", "frozen", "item", 1, "2026-03-02T00:01:40.000Z"],
    ]


def test_lists_are_paged_through_rows_of_one_time_in_both_orders_and_filtered(api):
    expected = [row[1] for row in EVENTS]
    assert ids(api.all("events", limit=2)) == expected
    assert ids(api.all("events", limit=2, order="newest")) == expected[::-1]
    assert ids(api.all("events", since="2026-03-02T01:01:40+01:00", until="2026-03-02T02:30:00")) == [TAG, "case"]
    assert ids(api.all("passes", read=False, direction="in", location="door")) == [TAG]
    assert api.all("changes")[0]["detected"] == "2026-03-02T00:05:00.000Z"
    assert api.all("alerts", query="thawed") == [
        {"time": "2026-03-02T01:23:20.000Z", "query": "thawed", "tag_id": TAG, "columns": {"temps": "[4.5,9.0]"}}
    ]
    assert [row["notice"] for row in api.all("notices", subject="rack")] == ["reader_down", "reader_up"]


def test_a_readers_trouble_is_its_antennas_and_a_sensor_is_missed_after_an_hour(api):
    lost = {"trouble": "disconnected", "since": "2026-03-02T00:00:30.000Z", "detail": "refused"}
    assert [(row["id"], row["troubles"]) for row in api.all("readers", limit=1)] == [
        ("door/1", [lost]),
        ("door/2", [lost]),
        ("rack", []),
    ]
    assert [row["id"] for row in api.all("readers", healthy=True)] == ["rack"]
    assert [(row["sensor_id"], row["healthy"], row["temp"]) for row in api.all("sensors")] == [
        ("dead", False, 20.0),
        ("t", True, 4.5),
    ]


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("tags/nobody", 404, "no tag 'nobody' at 'dc-1'"),
        ("tags/nobody/history", 404, "no tag 'nobody'"),
        ("tags/%FF%00/contents", 404, "no tag"),
        ("tags/urn:epc:id:sgtin:x", 404, "no tag"),
        ("../dc-2/stock", 404, "no site 'dc-2'; there are 'dc-1', 'empty'"),
        ("stock?zoen=rack", 422, "zoen: this route has no such parameter"),
        ("events?limit=1001", 422, "limit: Input should be less than or equal to 1000"),
        ("events?since=yesterday", 422, "since: "),
        ("events?after=Ingi", 422, "`next` of an earlier page"),
        ("stock?after=%C3%A9", 422, "`next` of an earlier page"),
        ("stream?after=5", 422, "this is no position"),
        ("stream?after=abc_e0.1", 410, "another site or an earlier run"),
        ("stream?kind=reads", 422, "kind: "),
    ],
)
def test_a_refusal_names_its_cause(api, path, status, cause):
    response = api.response(path)
    assert (response.status_code, cause in response.json()["detail"]) == (status, True), response.text


def test_the_description_has_every_route_and_each_answers_for_an_empty_site(api):
    paths = requests.get(f"{api.url}/openapi.json", timeout=60).json()["paths"]
    lists = [path.rpartition("/")[2] for path in paths if "after" in str(paths[path]) and "{tag}" not in path]
    assert lists == [
        "stock",
        "zones",
        "events",
        "passes",
        "alerts",
        "changes",
        "notices",
        "readers",
        "sensors",
        "stream",
    ]
    assert "/api/sites/{site}/tags/{tag}" in paths
    empty = Client(api.url, "empty")
    assert [empty.all(name) for name in lists[:-1]] == [[]] * 9
    assert (empty.get()["time"], api.get()["time"], api.get()["stale"]) == (None, "2026-03-02T02:30:00.000Z", False)


def test_ids_stay_text_in_routes_and_sql(tmp_path):
    texts = ["a/b", "a/history", "a%2Fb", "007", "7", "1e3", "x' OR '1'='1", "?#&+ é", "=1+1", "%", "{tag}", "a\nb"]
    events = [(0, text, "item", text, text, 1.0, text) for text in texts]
    odd = result("a/b %2F", events, stock=table(STOCK, [(*row, 0, "") for row in events]))
    with served(files(publish(tmp_path / "out", odd).path, tmp_path / "database")) as url:
        api = Client(url, "a/b %2F")
        for text in texts:
            path = f"tags/{quote(text, safe='')}"
            found = (
                [api.get(path)],
                api.all(f"{path}/history"),
                api.all(f"{path}/contents"),
                api.all("stock", zone=text),
            )
            assert list(map(ids, found)) == [[text]] * 4
        assert api.get("tags/a/b")["tag_id"] == "a/b"
        assert ids(api.all("stock", limit=1)) == sorted(texts)


def test_the_stream_resumes_anywhere_without_loss_or_repeats_also_after_a_rebuild(tmp_path):
    passes = table(PASSES, [(second, f"P{second}", "door", "in", "", 1.0, True) for second in range(0, 80_000, 100)])
    large = large_result(200)
    out = publish(tmp_path / "out", SiteResult(large.site, 0, large.events, passes=passes)).path
    taken, last_id = [], None
    for count in (1, 700, 1699):
        shutil.rmtree(tmp_path / "database", ignore_errors=True)
        with served(files(out, tmp_path / "database")) as url:
            api = Client(url, "large")
            with api.stream(last_id, after="start") as messages:
                taken += islice(messages, count)
            last_id, lists, end = taken[-1][2], {kind: api.all(kind) for kind in ("events", "passes")}, api.get()
    assert {kind: [row for of, row, _ in taken if of == kind] for kind in lists} == lists
    assert [row["time"] for _, row, _ in taken] == sorted(row["time"] for _, row, _ in taken)
    assert last_id == end["position"]


def test_a_new_run_or_a_lost_database_is_loaded_while_it_runs(tmp_path):
    out = publish(tmp_path / "out", RESULT).path
    source = files(out, tmp_path / "database")
    with served(source) as url:
        api = Client(url, "dc-1")
        before, position = api.get("tags/B"), api.get()["position"]
        shutil.rmtree(tmp_path / "database")
        until(lambda: api.response("tags/B").json() == before, "the rebuild")
        publish(out, result(stock=table(STOCK, [(0, "new", "item", "", "", 1.0, "hall", 0, "door")])))
        until(lambda: api.response("tags/new").ok, "the new run")
        assert api.response("tags/B").status_code == 404
        assert api.response("stream", after=position).status_code == 410
        shutil.rmtree(out)
        assert "is not a folder" in until(lambda: api.get()["cause"], "the notice")
        assert api.response("tags/new").ok


def test_results_of_the_first_release_get_their_stock_from_the_events(tmp_path):
    folder = tmp_path / "out" / "old"
    folder.mkdir(parents=True)
    (folder / "tags.csv").write_text("tag_id,kind,type\nA,item,frozen\n")
    (folder / "events.csv").write_text(
        "time,site,tag_id,kind,location,container,confidence\n"
        "2026-03-02T00:00:00.000Z,old,A,item,rack,C,0.5\n2026-03-02T00:09:00.000Z,old,A,item,,C,0.75\n"
    )
    with served(files(folder.parent, tmp_path / "database")) as url:
        assert list(Client(url, "old").get("tags/A").values()) == [
            *("A", "item", "frozen", "rack", "", "C", 0.75, None, "rack")
        ]


def test_the_command_gives_the_same_answers_after_a_kill_and_with_a_damaged_database(out, tmp_path):
    def answers(url):
        return [Client(url, "dc-1").get(path, limit=2) for path in ("stock", "events", "alerts")]

    call = ["serve", out, "--port", 0, "--database", tmp_path]
    with listening(*call) as (_, url):
        first = answers(url)
    with listening(*call) as (process, url):
        assert answers(url) == first
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0
    (database,) = tmp_path.glob("*.sqlite")
    for file in tmp_path.glob("*.sqlite*"):
        file.write_bytes(file.read_bytes()[:5000] + b"\xff" * 50_000)
    with served(files(out.resolve(), tmp_path)) as url, served(files(out.resolve(), tmp_path)) as second:
        assert answers(url) == answers(second) == first
    assert database in tmp_path.glob("*.sqlite")


def test_a_token_is_asked_for_everywhere(out, tmp_path):
    token = "0123456789abcdef"
    with served(files(out, tmp_path), token=token) as url:
        paths = ["", "openapi.json", "page/data", "api/sites/dc-1/tags/B", "api/sites/dc-1/stream"]
        assert {requests.get(f"{url}/{path}", timeout=60).status_code for path in paths} == {401}
        assert ids(Client(url, "dc-1").all("stock", token=token, zone="")) == ["B"]


def test_wrong_calls(out, tmp_path):
    (tmp_path / "file").touch()
    for arguments, cause in [
        ([tmp_path / "nowhere"], "is not a folder"),
        ([out, "--host", "0.0.0.0"], "needs a token"),
        ([out, "--database", tmp_path / "file" / "below"], "cannot hold the database"),
    ]:
        call = ["serve", "--port", 0, "--database", tmp_path / "database", *arguments]
        done = CliRunner().invoke(main, list(map(str, call)))
        assert (done.exit_code, cause in done.output) == (2, True), done.output
