"""One story on a real broker and cluster, told once; each test looks at one thing that must be true at its end.

    first job    dc-1 alone. Its recording comes in parts that end in mid-round, and after each part something is
                 killed: a Python worker, the TaskManager, the broker. It stops into a savepoint.
    second job   from that savepoint by `flink run`, at parallelism 2, with one more query and two more sites.
                 dc-2 is where dc-1 pushes to. `astray` gets the same goods, and has to pull what is known of them.
    third job    from the second's savepoint by `rfinfer submit`, without the added query and sites. It has a query that
                 fails on a row, so it is cancelled, and goes on from its checkpoint with that query mended.
    fourth job   has the user's tables in place of Kafka.
    further      what other jobs would start from, or why they are refused.

The job's user has no more rights than the manual lists.
The reference is `rfinfer run` on the same files, which nothing disturbs.
"""

import json
import re
from datetime import datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from kafka.admin import ConfigResource

from rfinfer.connectors.input import InputOptions, read_site_file, site_toml
from rfinfer.connectors.kafka import signals
from rfinfer.connectors.output import read_site
from rfinfer.errors import InputError
from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.inference.settings import Settings
from rfinfer.jobs.live.spec import LiveJob, open_sites
from rfinfer.jobs.live.submit import Submission, restore_options
from rfinfer.jobs.savepoints.locations import in_file_system, newest_first
from support.live import PASSWORD, Live, call, is_running, rfinfer, succeeded, wait_for

pytestmark = pytest.mark.slow

# An hour's exposure starts at dc-1 and runs out at dc-2. The shorter one of Q2 spans the savepoint.
TRACE = {"pallets": 2, "items_per_case": 4, "shelves": 12, "duration_s": 6600, "shelf_s": 2600, "changes": 12}
PARAMETERS = ["--param", "out_of_freezer.hours=1", "--param", "warm_exposure.hours=0.6"]
# However slow this machine is, the next part and the answer to a lookup are waited for.
TIMING = ["--checkpoint", 2, "--patience", 3600, "--lookup-wait", 3600]
PARTS_END_S = (700, 1300, 1900, 2200)
ADDED_QUERY = "SELECT `time`, tag_id, location FROM events WHERE kind = 'case' AND location LIKE 'exit%'"
FRAGILE_QUERY = "SELECT `time`, tag_id FROM events WHERE {cast}(location AS INT) IS NULL OR {cast}(location AS INT) > 0"
POISON = (b"{not json", b"\xff\x00\xfe", b"RFIF cut short", None, b'{"rfinfer":99}')
TOO_EARLY = b'{"time": "2071-01-01T00:00:00Z", "tag_id": "T", "reader_id": "fast"}'
DDL = """
CREATE TABLE sensors_in (site STRING, `time` TIMESTAMP(3), sensor_id STRING, location STRING, temp DOUBLE)
WITH ('connector' = 'filesystem', 'format' = 'json', 'path' = '{folder}/sensors.jsonl');
CREATE TABLE alerts_out (site STRING, query STRING, `time` TIMESTAMP(3), tag_id STRING, since TIMESTAMP(3))
WITH ('connector' = 'filesystem', 'format' = 'json', 'path' = '{folder}/alerts', {rolling});
"""
WITHOUT_KAFKA = """
CREATE TABLE reads_in (`time` TIMESTAMP(3), tag_id STRING, reader_id STRING)
WITH ('connector' = 'filesystem', 'format' = 'json', 'path' = '{folder}/reads.jsonl');
CREATE TABLE events_out (`time` TIMESTAMP_LTZ(3), tag_id STRING, location STRING, confidence DOUBLE)
WITH ('connector' = 'filesystem', 'format' = 'json', 'path' = '{folder}/events', {rolling});
"""
ROLLING = "'sink.rolling-policy.rollover-interval' = '1 s', 'sink.rolling-policy.check-interval' = '1 s'"
PATH = "execution.state-recovery.path"
METRICS = ("late_reads", "rejected", "round_ms", "lag_ms", "input_lag_ms", "tags_held", "readers_down")


@pytest.fixture(scope="module")
def story(tmp_path_factory, flink):
    folder = tmp_path_factory.mktemp("live")
    story = SimpleNamespace(folder=folder, live=Live(folder))
    write_sites(story)
    succeeded(call("run", folder / "dc-1", folder / "dc-2", "--out", folder / "out", *story.queries))
    try:
        story.live.start()
        first_job(story, story.live)
        second_job(story, story.live)
        third_job(story, story.live)
        fourth_job(story, story.live)
        further_starts(story, story.live)
        further_topics(story, story.live)
        story.kafka = {
            (site, kind): story.live.consume(site, kind)
            for site in ("dc-1", "dc-2", "astray")
            for kind in ("events", "changes", "passes", "alerts", "notices", "late", "dead-letters")
        }
        story.processes = [server.process() for server in story.live.cluster.servers]
        story.processes += story.live.cluster.taskmanager.children() + story.workers
        story.listening = {
            connection.laddr.ip
            for server in (story.live.cluster.broker, story.live.cluster.jobmanager)
            for connection in server.process().net_connections()
            if connection.status == "LISTEN"
        }
    finally:
        story.stopped = call("cluster", "stop", "--dir", story.live.cluster.folder)
    return story


def write_sites(story):
    folder = story.folder
    first, second = simulate(scenario("cold-chain", **TRACE)).warehouses
    first.write(folder / "dc-1", "parquet")
    second.write(folder / "dc-2", "parquet")
    second.write(folder / "astray", "parquet")
    for name, changed in (("dc-1", {"next_site": "dc-2"}), ("astray", {"name": "astray"})):
        file = folder / name / "site.toml"
        file.write_text(site_toml(read_site_file(file).model_copy(update=changed)))

    reads = first.reads()
    story.start = pc.min(reads["time"]).as_py()
    ends = [story.start + timedelta(seconds=end_s) for end_s in (0, *PARTS_END_S, TRACE["duration_s"])]
    story.parts = [folder / f"part-{number}.parquet" for number in range(len(ends) - 1)]
    for part, start, end in zip(story.parts, ends, ends[1:], strict=False):
        pq.write_table(reads.filter((pc.field("time") >= start) & (pc.field("time") < end)), part)

    # The temperatures of `astray` come through a table of the user's, and not through Kafka.
    (folder / "astray" / "temperature.csv").unlink()
    rows = [{**row, "site": "astray", "time": f"{row['time']:%F %T}"} for row in second.temperatures.to_pylist()]
    (folder / "sensors.jsonl").write_text("\n".join(map(json.dumps, rows)))
    (folder / "tables.sql").write_text(DDL.format(folder=folder, rolling=ROLLING))
    (folder / "case_leaves.sql").write_text(ADDED_QUERY)
    story.queries = [*PARAMETERS, "--query", folder / "case_leaves.sql"]


def first_job(story, live):
    site = story.folder / "dc-1"
    live.create("rfinfer.dc-1.catalog", cleanup_policy="compact", message_timestamp_type="LogAppendTime")
    live.publish(site / "tags.csv", "--site", site, "--kind", "catalog")
    live.publish(site / "temperature.csv", "--site", site, "--kind", "sensors")
    live.publish(story.parts[0], "--site", site, "--more", "--format", "json")
    live.send("rfinfer.dc-1.reads", *POISON, TOO_EARLY)
    story.first = live.submit(site, *PARAMETERS, *TIMING)
    succeeded(story.first)
    wait_for(lambda: live.raw("dc-1", "events"), "the first events")
    story.twice = live.submit(site)
    (story.folder / "wrong.properties").write_text(live.config.read_text().replace("correct horse", "wrong horse"))
    story.refused = call("publish", site, "--kafka-config", story.folder / "wrong.properties")

    story.checkpointing = live.flink.get(f"jobs/{live.job}/checkpoints/config")

    victims = [live.cluster.python_workers, live.cluster.taskmanager_jvms, lambda: [live.cluster.broker.process()]]
    for part, victim in zip(story.parts[1:], victims, strict=False):
        processes = wait_for(victim, "a process to kill")
        live.publish(part, "--site", site, "--more")
        for process in processes:
            process.kill()
        wait_for(lambda: not any(map(is_running, processes)), "the end of the process")  # noqa: B023
        live.restart_missing()
        live.await_checkpoints()
    story.restores = live.checkpoints()["counts"]["restored"]

    stopped = wait_for(lambda: stop(live), "a savepoint")
    story.savepoint = stopped.strip()
    story.without_savepoint = live.submit(site)


def stop(live):
    """Flink refuses while the job recovers from the broker's restart."""
    result = call("savepoint", "--stop", "--flink", live.cluster.flink)
    return result.output if result.exit_code == 0 else None


def second_job(story, live):
    folder = story.folder
    live.publish(story.parts[-1], "--site", folder / "dc-1")
    sites = [folder / name for name in ("dc-1", "dc-2", "astray")]
    live.create("theirs", partitions=2)
    live.allow("theirs", {"TOPIC": ["READ"]})
    arguments = [*sites, *story.queries, "--ddl", folder / "tables.sql", "--reads-topic", "astray=theirs", *TIMING]
    succeeded(live.flink_run(["-p", 2, "-s", story.savepoint], arguments))
    await_results(story, "dc-1", "dc-1")
    story.pushed, story.unasked = handoffs(live, "dc-2"), handoffs(live, "astray")

    live.publish(folder / "astray")
    await_results(story, "astray", "dc-2")
    story.pulled = handoffs(live, "astray")
    live.publish(folder / "dc-2", "--format", "json")
    await_results(story, "dc-2", "dc-2")

    # A week later, with no ticks: a door reads a tag until just before a round ends, and then all falls silent.
    story.door = (story.start + timedelta(days=7)).replace(minute=2, second=0, microsecond=0)
    times = [story.door + timedelta(seconds=offset_s) for offset_s in (0, 1, 2, 3, 178)]
    # The first read is in a topic that the job may only read, and leaves it to its message's key to name the reader.
    live.send("theirs", {"time": times[0].isoformat(), "tag_id": "lone"}, key=b"door")
    lines = [json.dumps({"time": time.isoformat(), "tag_id": "lone", "reader_id": "door"}) for time in times[1:]]
    succeeded(
        rfinfer("publish", "-", "--follow", "--site", "astray", "--kafka-config", live.config, stdin="\n".join(lines))
    )
    wait_for(lambda: any(b'"lone"' in event for event in live.raw("astray", "events")), "a quiet site's round")
    live.await_checkpoints()
    alerts = sum(len(live.raw(site.name, "alerts")) for site in sites)
    wait_for(lambda: len(written_rows(folder / "alerts")) >= alerts, "alerts in files")
    story.reads = replayed(story, "dc-2").summary["reads"]
    story.metrics = wait_for(
        lambda: (found := live.metrics()).get(("dc-2", "reads"), 0) >= story.reads and found, "metrics"
    )
    story.status = call("status", "--flink", live.cluster.flink)
    story.parallelism = max(vertex["parallelism"] for vertex in live.flink.get(f"jobs/{live.job}")["vertices"])
    story.shown = [live.flink.get(f"jobs/{live.job}{part}") for part in ("", "/plan", "/config", "/exceptions")]


def third_job(story, live):
    story.newest = Path(wait_for(lambda: stop(live), "a savepoint").strip())
    arguments = [story.folder / "dc-1", *PARAMETERS, "--from-savepoint", story.newest.parent.as_uri(), *TIMING]
    arguments += ["--reset-query", "case_leaves", "--drop-site", "dc-2"]
    story.losing_a_site = live.submit(*arguments)
    fragile = story.folder / "fragile.sql"
    fragile.write_text(FRAGILE_QUERY.format(cast="CAST"))
    succeeded(live.submit(*arguments, "--drop-site", "astray", "--query", fragile))
    story.restored = live.checkpoints()["latest"]["restored"]["external_path"]

    reads = story.folder / "lone.csv"
    lines = (f"{(story.door + timedelta(seconds=offset_s)).isoformat()},lone,door\n" for offset_s in range(3))
    reads.write_text("time,tag_id,reader_id\n" + "".join(lines))
    live.publish(reads, "--site", story.folder / "dc-1")
    wait_for(
        lambda: sum("NumberFormatException" in one.trace for one in live.flink.failures(live.job)) >= 2,
        "the query's second failure",
    )
    story.failing = call("status", "--flink", live.cluster.flink)
    saved = succeeded(call("cancel", "--flink", live.cluster.flink)).strip()
    fragile.write_text(FRAGILE_QUERY.format(cast="TRY_CAST"))
    mended = ["--query", fragile, "--from-savepoint", saved, "--reset-query", "fragile"]
    succeeded(live.submit(story.folder / "dc-1", *PARAMETERS, *TIMING, *mended))
    wait_for(lambda: any(b'"fragile"' in alert for alert in live.raw("dc-1", "alerts")), "the mended query's alert")
    live.await_checkpoints()
    story.third = live.job


def fourth_job(story, live):
    """Without Kafka: reads from a file, events into files."""
    folder = story.folder
    live.flink.cancel(live.job)
    rows = [{"time": f"2026-03-02 08:04:{second:02}", "tag_id": "T'1", "reader_id": "door"} for second in range(55, 60)]
    (folder / "reads.jsonl").write_text("\n".join(map(json.dumps, rows)))
    (folder / "plain.sql").write_text(WITHOUT_KAFKA.format(folder=folder, rolling=ROLLING))
    (folder / "plain").mkdir()
    succeeded(
        live.submit(folder / "plain", "--no-kafka", "--ddl", folder / "plain.sql", "--round", 5, "--checkpoint", 1)
    )
    story.fourth, story.workers = live.job, live.cluster.python_workers()
    story.plain_events = wait_for(lambda: written_rows(folder / "events"), "events in files")


def further_starts(story, live):
    """By now the newest state in the cluster's folder is the fourth job's."""
    live.flink.cancel(live.job)
    folder, everything = story.folder, live.cluster.folder
    story.warnings = []

    def options(*names, present=None, prefix="rfinfer", **flags):
        sites = open_sites([folder / name for name in names], InputOptions(), [], PARAMETERS[1::2], ())
        job = LiveJob("rfinfer", sites, Settings(), live.access, prefix)
        try:
            return restore_options(job, Submission(**flags, warn=story.warnings.extend), present or {})
        except InputError as error:
            return str(error)

    dropping = {"reset_queries": ["case_leaves"], "dropped_sites": ["dc-2", "astray"]}
    by_operator = {"execution.savepoint.path": f"file:{story.newest}"}
    with_ha = {"execution.savepoint.path": story.savepoint, "high-availability.type": "kubernetes"}
    story.listed = in_file_system((everything / "checkpoints").as_uri()), newest_first(str(everything / "checkpoints"))
    story.starts = {
        "folder": options("dc-1", from_savepoint=str(everything)),
        "other job": options("dc-1", from_savepoint=str(everything / "checkpoints" / story.fourth), **dropping),
        "namesake": options("dc-1", from_savepoint=str(everything), prefix="staging"),
        "site without state": options("dc-1", "dc-2", from_savepoint=story.savepoint),
        "starting over": options("dc-1", "dc-2", from_savepoint=story.savepoint, from_start=True),
        "failover": options("dc-1", "dc-2", present=with_ha),
        "operator": options("dc-1", present=by_operator),
        "operator, dropping": options("dc-1", present=by_operator, **dropping),
        "last state": options("dc-1", present={"execution.savepoint.path": "KUBERNETES_OPERATOR_LAST_STATE"}),
        "unreachable": options("dc-1", from_savepoint="unknown://savepoints/one"),
        "unreachable, dropping": options("dc-1", from_savepoint="unknown://savepoints/one", **dropping),
    }


def further_topics(story, live):
    def publish(prefix, *flags):
        tags = [story.folder / "dc-1" / "tags.csv", "--site", "dc", "--kind", "catalog"]
        return call("publish", *tags, "--kafka-config", live.config, "--topic-prefix", prefix, *flags)

    live.create("blind.dc.catalog")
    live.allow("blind.", {"TOPIC": ["WRITE", "CREATE"]})
    live.create("rfinfer.old.dc.catalog", message_timestamp_type="LogAppendTime")
    story.published = {
        "forbidden": publish("forbidden"),
        "blind": publish("blind"),
        "expiring": publish("rfinfer.old", "--replication-factor", 1),
        "too many": publish("rfinfer.safe", "--replication-factor", 3),
    }
    with live.admin() as admin:
        story.catalog = admin.describe_configs([ConfigResource("TOPIC", "rfinfer.dc-2.catalog")])["topic"].popitem()[1]
    story.theirs = live.raw_topic("theirs")


def written_rows(folder):
    return [json.loads(line) for file in folder.glob("part-*") for line in file.read_text().splitlines()]


def handoffs(live, site):
    return [message for message in live.raw(site, "handoffs") if not message.startswith(signals.PREFIX)]


def await_results(story, site, like):
    expected = replayed(story, like)
    wait_for(lambda: len(story.live.raw(site, "events")) >= len(expected.events), f"the events of {site}")
    story.live.await_checkpoints()
    wait_for(lambda: len(story.live.raw(site, "alerts")) >= len(replayed_alerts(story, like)), f"the alerts of {site}")


def replayed(story, site):
    return read_site(story.folder / "out" / site)


def replayed_alerts(story, site):
    return [
        (name, moment(row["time"]), row["tag_id"], moment(row.get("since")))
        for name, alerts in replayed(story, site).alerts.items()
        for row in alerts.to_pylist()
    ]


def moment(text):
    return text and datetime.fromisoformat(text)


def consumed_alerts(story, site):
    return [
        (alert["query"], moment(alert["time"]), alert["tag_id"], moment(alert["columns"].get("since")))
        for alert in story.kafka[site, "alerts"]
        if alert["tag_id"] != "lone"
    ]


def rows(dicts, names):
    def cell(row, name):
        value = row[name]
        if name in ("time", "detected") and isinstance(value, str):
            return moment(value)
        return pytest.approx(value, abs=1e-3) if name == "confidence" else value

    return [
        [cell(row, name) for name in names] for row in sorted(dicts, key=lambda row: (str(row["time"]), row["tag_id"]))
    ]


SITES = pytest.mark.parametrize(("site", "like"), [("dc-1", "dc-1"), ("dc-2", "dc-2"), ("astray", "dc-2")])


@SITES
def test_events_are_those_of_the_replay_once_each(story, site, like):
    names = ["time", "tag_id", "kind", "location", "container", "confidence", "zone"]
    events = [event for event in story.kafka[site, "events"] if event["tag_id"] != "lone"]
    assert len(events) > 100
    # The zone behind a site's entry has the site's name.
    expected = [
        row | {"zone": site} if row["zone"] == like else row for row in replayed(story, like).events.to_pylist()
    ]
    assert rows(events, names) == rows(expected, names)
    assert story.kafka[site, "late"] == []


def test_passes_are_those_of_the_replay(story):
    names = ["time", "tag_id", "location", "direction", "container", "read"]
    passes = [one for one in story.kafka["dc-1", "passes"] if one["tag_id"] != "lone"]
    assert passes
    assert rows(passes, names) == rows(replayed(story, "dc-1").passes.to_pylist(), names)


def test_changes_are_those_of_the_replay(story):
    names = ["time", "tag_id", "old_container", "new_container", "detected"]
    assert story.kafka["dc-1", "changes"]
    assert rows(story.kafka["dc-1", "changes"], names) == rows(replayed(story, "dc-1").changes.to_pylist(), names)


@SITES
def test_alerts_are_those_of_the_replay_once_each(story, site, like):
    expected = replayed_alerts(story, like)
    assert "case_leaves" in {alert[0] for alert in expected}
    # The clock of `astray` goes on for a week after its last temperature, so that its frozen goods are unmonitored.
    end = pc.max(replayed(story, like).events["time"]).as_py()
    consumed = consumed_alerts(story, site)
    later = {alert for alert in consumed if site == "astray" and alert[0] == "unmonitored" and alert[1] > end}
    assert bool(later) == (site == "astray")
    assert sorted(consumed) == sorted([*expected, *later])


def test_matches_were_open_through_the_failures_and_the_savepoint(story):
    saved = story.start + timedelta(seconds=PARTS_END_S[-1] - 300)
    assert any(since and since < saved < time for _, time, _, since in consumed_alerts(story, "dc-1"))
    assert story.restores >= 2
    assert story.parallelism == 2


@pytest.mark.parametrize("site", ["dc-2", "astray"])
def test_an_exposure_that_began_upstream_raises_q1(story, site):
    arrived = min(moment(event["time"]) for event in story.kafka[site, "events"])
    assert any(query == "out_of_freezer" and since < arrived for query, _, _, since in consumed_alerts(story, site))


def test_one_site_was_pushed_to_and_the_other_pulled(story):
    assert story.pushed
    assert story.pulled
    assert story.unasked == []


def test_a_quiet_site_without_ticks_or_sensors_still_has_its_round(story):
    first = next(event for event in story.kafka["astray", "events"] if event["tag_id"] == "lone")
    assert (moment(first["time"]), first["location"]) == (story.door, "door")


def test_poison_and_a_wrong_clock_go_to_the_dead_letters_once(story):
    letters = story.kafka["dc-1", "dead-letters"]
    assert len(letters) == len(POISON) + 1
    assert "{not json" in [letter["message"] for letter in letters]
    (early,) = (letter for letter in letters if "clock of reader fast" in letter["reason"])
    assert (early["message"], early["offset"] >= len(POISON)) == (TOO_EARLY.decode(), True)
    notices = [(one["notice"], one["subject"]) for one in story.kafka["dc-1", "notices"]]
    assert notices.count(("clock_wrong", "fast")) == 1


def test_a_table_of_the_users_gets_the_alerts(story):
    found = [
        (row["query"], moment(f"{row['time']}Z"), row["tag_id"], row["since"] and moment(f"{row['since']}Z"))
        for row in written_rows(story.folder / "alerts")
        if row["site"] == "dc-2"
    ]
    assert sorted(found) == sorted(replayed_alerts(story, "dc-2"))


def test_flink_has_the_metrics(story):
    assert story.metrics["dc-2", "reads"] == story.reads
    assert story.metrics["dc-1", "handoffs_sent"] > 0
    assert {name for site, name in story.metrics if site == "dc-2"} >= set(METRICS)


def test_tables_can_take_the_place_of_kafka(story):
    first = min(story.plain_events, key=lambda event: event["time"])
    assert (moment(first["time"]), first["tag_id"]) == (moment("2026-03-02T08:04:55Z"), "T'1")
    assert first["location"] == "door"


def test_a_wrong_password_is_refused_without_being_shown(story):
    assert story.refused.exit_code == 1
    assert "--kafka-config" in story.refused.output
    assert "wrong horse" not in story.refused.output


def test_the_password_is_in_no_log_plan_or_savepoint(story):
    cluster = story.live.cluster.folder
    files = [file for folder in ("logs", "savepoints") for file in (cluster / folder).rglob("*") if file.is_file()]
    texts = [file.read_bytes() for file in files] + [json.dumps([story.shown, story.live.printed]).encode()]
    assert len(files) > 3
    assert not any(PASSWORD.encode() in text for text in texts)


def test_a_job_that_would_repeat_results_is_refused(story):
    assert (story.twice.exit_code, story.without_savepoint.exit_code) == (2, 2)
    assert "is running" in story.twice.stderr
    assert "--from-savepoint" in story.without_savepoint.stderr


def test_submit_takes_the_newest_savepoint_and_drops_only_what_it_is_told_to(story):
    assert story.losing_a_site.exit_code == 2
    assert "--drop-site astray" in story.losing_a_site.stderr
    assert story.restored.endswith(story.newest.name)


def test_of_a_folder_the_newest_state_of_the_jobs_own_site_is_taken(story):
    assert f"/checkpoints/{story.third}/chk-" in story.starts["folder"][PATH]
    assert "only of 'plain' of job rfinfer" in story.starts["other job"]
    assert "no state of the site 'dc-1' of staging.dc-1.job" in story.starts["namesake"]


def test_flinks_file_systems_find_what_a_look_into_the_folder_does(story):
    by_flink, by_path = story.listed
    assert len(by_path) >= 2
    assert [uri.removeprefix("file:") for _, uri in sorted(by_flink, reverse=True)] == by_path


def test_a_site_that_has_had_results_does_not_start_without_state_unless_it_is_told_to(story):
    assert "rfinfer.dc-2.events already holds events" in story.starts["site without state"]
    assert story.starts["starting over"] == story.starts["failover"] == {PATH: story.savepoint}


def test_an_upgrade_by_the_kubernetes_operator_is_checked(story):
    assert "holds the site" in story.starts["operator"] or "--reset-query" in story.starts["operator"]
    assert story.starts["operator, dropping"] == {
        PATH: str(story.newest),
        "execution.state-recovery.ignore-unclaimed-state": "true",
    }
    assert story.starts["last state"] == {}


def test_a_uri_that_only_the_cluster_can_open_is_left_to_it(story):
    assert story.starts["unreachable"] == {PATH: "unknown://savepoints/one"}
    assert ["unchecked" in warning for warning in story.warnings] == [True]
    assert "no plugin or no access" in story.starts["unreachable, dropping"]


def test_two_checkpoints_fit_into_a_transaction(story):
    assert 60_000 < story.checkpointing["timeout"] < 900_000 / 2


def test_topics_that_can_lose_data_are_warned_of(story):
    assert "one replica" in story.first.stderr
    assert "expire" not in story.first.stderr
    assert story.catalog["retention.ms"]["value"] == "-1"
    assert "rfinfer.old.dc.catalog expire" in story.published["expiring"].stderr
    assert "replica" not in story.published["expiring"].stderr
    assert "too few brokers" in story.published["too many"].stderr


def test_a_missing_right_is_named(story):
    assert "Create the topic forbidden.dc." in story.published["forbidden"].stderr
    assert "DescribeConfigs on the topic blind.dc.catalog" in story.published["blind"].stderr


def test_a_topic_of_someone_elses_gets_no_pulses(story):
    assert [json.loads(message)["tag_id"] for message in story.theirs] == ["lone"]


def test_status_shows_the_job_and_its_sites(story):
    lines = succeeded(story.status).splitlines()
    assert re.fullmatch(r"Job rfinfer \(\w+\): running", lines[0])
    assert re.fullmatch(r"  last checkpoint: \d+ s ago, /.*/chk-\d+", lines[1])
    assert re.findall(r"site (\S+): lag -?\d+ s, \d+ tags, (\d+) late, (\d+) rejected", story.status.stdout) == [
        ("astray", "0", "0"),
        ("dc-1", "0", str(len(POISON) + 1)),
        ("dc-2", "0", "0"),
    ]
    assert "    readers with a wrong clock: fast" in lines


def test_a_query_that_fails_on_a_row_is_named_and_the_row_is_not_lost(story):
    assert story.failing.exit_code == 1
    assert re.search(r"failed again \d+ s ago: NumberFormatException: .*door", story.failing.stdout)
    assert "--reset-query fragile" in story.failing.stdout
    for kind in ("events", "alerts"):
        times = [moment(row["time"]) for row in story.kafka["dc-1", kind] if row["tag_id"] == "lone"]
        assert times.count(story.door) == 1


def test_the_cluster_is_on_loopback_and_stop_ends_all_of_it(story):
    assert story.listening == {"127.0.0.1"}
    assert story.stopped.exit_code == 0
    assert len(story.processes) > 3
    assert not any(map(is_running, story.processes))
