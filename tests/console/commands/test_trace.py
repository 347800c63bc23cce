import base64

import pyarrow as pa
import pytest
from click.testing import CliRunner

from rfinfer.console.cli import main
from rfinfer.inference.tables import CATALOG, CHANGES, PASSES
from support.outputs import at, publish, result, table

TAG = "3034257BF7194E4000001A85"
URI = "urn:epc:id:sgtin:0614141.812345.6789"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    out = tmp_path_factory.mktemp("trace")
    first = result(
        "west",
        [
            (0, TAG, "item", "door", "box", 0.5),
            (9, TAG, "item", "", "=crate", 1.0),
            (0, "b", "item", "\x1b[2J", "box", 1),
        ],
        changes=table(CHANGES, [(9, TAG, "box", "=crate", 300)]),
        passes=table(PASSES, [(1.5, TAG, "door", "in", "box", 0.5, False)]),
        catalog=table(CATALOG, [(TAG, "item", "frozen")]),
    )
    second = result(
        "east",
        [(600, URI, "item", "shelf", "=crate", 0.99)],
        alerts={"thawed": pa.table({"time": [at(700)], "tag_id": [URI]}), "count": pa.table({"n": [1]})},
    )
    publish(out, first, second)
    return out


def trace(*arguments):
    return CliRunner().invoke(main, ["trace", *map(str, arguments)])


def test_the_path_runs_across_sites_in_time_order(out):
    assert trace(out, TAG).stdout == (
        f"""{TAG}  item  frozen  {URI}

Path
  time                      site  location  container  confidence
  2026-03-02T00:00:00.000Z  west  door      box        0.500
  2026-03-02T00:00:09.000Z  west  -         =crate     1.000
  2026-03-02T00:10:00.000Z  east  shelf     =crate     0.990

Passes
  time                      site  location  direction  container  confidence  read
  2026-03-02T00:00:01.500Z  west  door      in         box        0.500       no

Changes of container
  time                      site  old_container  new_container  detected
  2026-03-02T00:00:09.000Z  west  box            =crate         2026-03-02T00:05:00.000Z

Alerts
  time                      site  query
  2026-03-02T00:11:40.000Z  east  thawed
"""
    )


@pytest.mark.parametrize(
    "spelling",
    [
        TAG.lower(),
        f" 0x{TAG} ",
        "3034 257B F719 4E40 0000 1A85",
        URI,
        "urn:epc:tag:sgtin-96:1.0614141.812345.6789",
        base64.b64encode(bytes.fromhex(TAG)).decode(),
    ],
)
def test_any_spelling_finds_the_tag(out, spelling):
    lines = trace(out, spelling, "--csv").stdout.splitlines()
    assert lines[0] == "time,site,tag_id,kind,location,container,confidence,zone"
    assert [line.split(",")[1] for line in lines[1:]] == ["west", "west", "east"]


def test_a_container_lists_what_is_in_it_at_the_end(out):
    assert trace(out / "west", "box").stdout.splitlines()[2:] == [
        "Contents at the end",
        "  tag_id  kind  confidence",
        "  b       item  1.000",
    ]


def test_control_characters_do_not_reach_the_terminal(out):
    assert r"'\x1b[2J'" in trace(out, "b").stdout


def test_an_unknown_tag_gets_the_ids_that_contain_it(out):
    answer = trace(out, "1a85")
    assert (answer.exit_code, answer.stdout) == (2, "")
    assert f"no tag '1a85' in the events of east, west; ids that contain it: '{TAG}'" in answer.stderr


def test_a_folder_without_results_is_named(tmp_path):
    answer = trace(tmp_path, TAG)
    assert answer.exit_code == 2
    assert f"{tmp_path}: holds no results" in answer.stderr
