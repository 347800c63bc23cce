"""What `submit` refuses before it looks for a cluster."""

import pytest

from support.live import call
from support.servers import json_server

LONG_WAIT = ["--retention", 3600, "--query", "unseen.sql"]
UNSEEN = """
CREATE GLOBAL VIEW unseen LONGER THAN 2 HOURS AS SELECT zone FROM status WHERE location = '';
SELECT `time`, tag_id FROM unseen WHERE phase = 'due';
"""


@pytest.fixture
def submit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "unseen.sql").write_text(UNSEEN)
    (tmp_path / "dc").mkdir()
    (tmp_path / "dc" / "tags.csv").write_text("tag_id,kind,type\nT,item,frozen\n")
    with json_server(lambda _: (200, {"flink-version": "0.0"})) as url:
        yield lambda *flags: call("submit", tmp_path / "dc", "--flink", url, *flags)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (LONG_WAIT, "longer --retention"),
        (LONG_WAIT[2:], "runs Flink 0.0"),
        (["--reads-topic", "other=raw"], "one of the sites dc"),
        (["--reads-topic", "raw", "--reads-topic", "dc=more"], "twice"),
        (["--reads-topic", "rfinfer.dc.reads"], "--topic-prefix"),
    ],
)
def test_a_wrong_call_is_refused_with_its_cause(submit, flags, cause):
    result = submit(*flags)
    assert result.exit_code == 2
    assert cause in result.stderr
