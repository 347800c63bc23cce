"""A wrong call ends with status 2 and its cause, and writes nothing."""

import pytest
from click.testing import CliRunner

from rfinfer.console.cli import main
from rfinfer.console.commands import run as run_command

READS = "time,tag_id,reader_id\n2026-01-05T00:05:00Z,a,door\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = {
        "good/reads.csv": READS,
        "twin/good/reads.csv": READS,
        "misspelt/reads.csv": READS,
        "misspelt/site.toml": '[[readers]]\nid = "door"\nread_rate = 7\n',
        "nothing/notes.txt": "mine",
        "empty.csv": "",
        "header.csv": "time,tag_id,reader_id\n",
        "untimed.csv": "tag_id,reader_id\na,door\n",
        "wrong.sql": "SELECT `time`, tag_id,\n  colour FROM events",
    }
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "SITE"),
        ("missing", "missing: no such file"),
        slow("nothing", "no reads"),
        ("misspelt", "site.toml, line 3"),
        ("good twin/good", "two sites are named 'good'"),
        ("good misspelt --reads empty.csv", "one site"),
        ("good --reads missing.csv", "missing.csv: no such file"),
        ("good --round 0", "--round"),
        ("good --groups 0", "--groups"),
        ("good --parallelism 129", "--parallelism"),
        ("good --history all", "--history"),
        ("good --change-threshold nan", "change_threshold"),
        ("good --query missing.sql", "missing.sql"),
        ("good --handoff-in missing", "missing: no such folder"),
        ("good --from-savepoint missing", "missing: no such folder"),
        ("good --from-savepoint nothing", "holds no savepoint"),
        ("good --savepoint-to empty.csv/below", "--savepoint-to"),
        ("good --reset-query any", "needs --from-savepoint"),
        ("good --out nothing", "notes.txt"),
        slow("empty.csv", "empty.csv"),
        slow("good header.csv", "header.csv: the file holds no reads"),
        slow("untimed.csv", "time"),
        slow("good --query wrong.sql", "wrong.sql, line 2: Column 'colour'"),
    ],
)
def test_a_wrong_call(tmp_path, arguments, cause):
    before = sorted(tmp_path.rglob("*"))
    result = CliRunner().invoke(main, ["run", "--out", "out", *arguments.split()])
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
    assert "Traceback" not in result.stderr
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("arguments", ["good --reads a b c --out o", "--reads=a b --out o good --reads c"])
def test_reads_takes_every_path_up_to_the_next_option(monkeypatch, arguments):
    requests = []
    monkeypatch.setattr(run_command, "run_and_report", requests.append)
    assert CliRunner().invoke(main, ["run", *arguments.split()]).exit_code == 0
    assert [list(map(str, paths)) for paths in (requests[0].sites, requests[0].reads)] == [["good"], ["a", "b", "c"]]
