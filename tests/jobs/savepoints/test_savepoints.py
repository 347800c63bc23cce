"""Two runs joined by a savepoint are one run, and what cannot be restored is named."""

import json
import shutil
from datetime import UTC, datetime

import pytest

from rfinfer.errors import InputError
from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.inference.settings import Settings
from rfinfer.inference.tables import DEPARTURES
from rfinfer.jobs.files.request import Request, check_request
from rfinfer.jobs.savepoints import savepoint_folder
from support.runs import copy_with_reads, results, run_sites

SHORT_EXPOSURES = ["out_of_freezer.hours=0.5", "warm_exposure.hours=1.5"]


@pytest.mark.slow
@pytest.mark.usefixtures("flink")
def test_a_chain_stopped_in_mid_round_goes_on_elsewhere_at_another_parallelism(tmp_path):
    options = {"pallets": 5, "pallet_interval_s": 600, "shelf_s": 3000, "duration_s": 9000, "changes": 20}
    sites = simulate(scenario("cold-chain", **options)).write(tmp_path / "simulated", "csv")
    # In mid-round, while objects are at both sites and between them.
    cut = datetime(2026, 1, 5, 1, 27, 23, tzinfo=UTC)

    def half(site, is_before):
        def choose(lines):
            return [line for line in lines if (datetime.fromisoformat(line.partition(",")[0]) < cut) == is_before]

        return copy_with_reads(site, tmp_path / str(is_before) / site.name, choose)

    before, after = ([half(site, is_before) for site in sites] for is_before in (True, False))
    added = tmp_path / "added.sql"
    added.write_text("SELECT `time`, tag_id FROM changes")

    run_sites(tmp_path / "whole", *sites, settings={"groups": 2}, parameters=SHORT_EXPOSURES)
    run_sites(
        tmp_path / "first", *before, settings={"groups": 2}, parameters=SHORT_EXPOSURES, savepoint_to=tmp_path / "here"
    )
    moved = (tmp_path / "here").rename(tmp_path / "far away")
    run_sites(
        tmp_path / "second",
        *after,
        parameters=SHORT_EXPOSURES,
        query_files=[added],
        from_savepoint=moved,
        parallelism=2,
        state_backend="rocksdb",
    )

    for site in sites:
        whole, first, second = (tmp_path / run / site.name for run in ("whole", "first", "second"))
        joined = results(first, second)
        del joined["added.csv"]
        assert joined == {name: sorted(lines) for name, lines in results(whole).items()}
        assert results(first)["events.csv"]
        assert results(second)["events.csv"]
    assert results(tmp_path / "first" / "dc-1")["out_of_freezer.csv"]
    assert results(tmp_path / "second" / "dc-2")["warm_exposure.csv"]


def saved(folder, site="dc", day=1, **fields):
    """A savepoint that only the checks before Flink can open."""
    path = folder / f"savepoint-{site}-{day}"
    path.mkdir(parents=True)
    (path / "_metadata").write_bytes(b"state")
    note = {"site": site, "settings": Settings(), "queries": {}, "python_mode": "process", "last_read_ms": 0}
    savepoint_folder.annotate(
        path, note | {"taken": datetime(2026, 1, day, tzinfo=UTC)} | fields, DEPARTURES.empty_table()
    )
    return path


@pytest.fixture
def resume(tmp_path):
    (tmp_path / "dc.csv").write_text("time,tag_id,reader_id\n2026-01-05T00:05:00Z,a,door\n")

    def checked(site=tmp_path / "dc.csv", **arguments):
        return check_request(Request([site], tmp_path / "out", from_savepoint=tmp_path / "saved", **arguments))[0]

    return checked


def test_the_newest_of_the_site_is_taken_whatever_a_copy_did_to_the_files_times(tmp_path, resume):
    newest = saved(tmp_path / "saved", day=3)
    saved(tmp_path / "saved", day=2)
    saved(tmp_path / "saved", site="other", day=4)
    shutil.copytree(saved(tmp_path, day=5), tmp_path / "saved" / ".unfinished")
    assert resume().savepoint.path == newest
    assert savepoint_folder.newest(newest, "dc").path == newest


def test_settings_that_are_not_given_are_the_savepoints(tmp_path, resume):
    saved(tmp_path / "saved", settings=Settings(round_s=30, groups=4))
    assert resume(settings={"change_threshold": 9}).settings == Settings(round_s=30, groups=4, change_threshold=9)


def test_changed_settings_are_named(tmp_path, resume):
    saved(tmp_path / "saved")
    with pytest.raises(InputError, match=r"--groups 1, not 2 and --model default, not paper"):
        resume(settings={"groups": 2, "model": "paper"})


@pytest.mark.parametrize(("query", "cause"), [("out_of_freezer", "have changed"), ("gone", "does not have it")])
def test_a_query_that_would_lose_its_state_is_named_unless_it_is_reset(tmp_path, resume, query, cause):
    saved(tmp_path / "saved", queries={query: "another fingerprint"})
    with pytest.raises(InputError, match=f"{cause}.*--reset-query {query}"):
        resume()
    assert resume(reset_queries=[query]).savepoint is not None
    with pytest.raises(InputError, match="'misspelt'"):
        resume(reset_queries=[query, "misspelt"])


def test_only_a_site_without_a_name_of_its_own_takes_anothers_savepoint(tmp_path, resume):
    saved(tmp_path / "saved", site="yesterday")
    assert resume().savepoint.note.site == "yesterday"
    (tmp_path / "site.toml").write_text('name = "dc"')
    with pytest.raises(InputError, match="'yesterday' but none of 'dc'"):
        resume(tmp_path / "site.toml")


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        ("_metadata", "cut", "cut short"),
        (savepoint_folder.NOTE, "{", "damaged"),
        (savepoint_folder.NOTE, json.dumps({"version": savepoint_folder.VERSION + 1}), "upgrade"),
    ],
)
def test_a_savepoint_that_cannot_be_read_is_refused(tmp_path, resume, file, content, cause):
    (saved(tmp_path / "saved") / file).write_text(content)
    with pytest.raises(InputError, match=cause):
        resume()
