import pyarrow as pa
import pytest

from rfinfer.connectors import feed as feed_module
from rfinfer.connectors.feed import Feed, write_feed
from rfinfer.connectors.frames import decode
from rfinfer.connectors.input import record
from rfinfer.inference.tables import POSITIONS, SENSORS
from support.rows import catalog_of

START_S = 1_767_571_200


@pytest.fixture
def frames_by_second(tmp_path):
    """Reads at 105, 250 and 201 s in rounds of 100 s, with other rows before, among and after them."""
    lines = [f"{START_S + second},a,r\n" for second in (105, 250, 201)]
    (tmp_path / "reads.csv").write_text("".join(["time,tag_id,reader_id\n", *lines]))
    recording = record([tmp_path / "reads.csv"], tmp_path / "reads")
    times_ms = [(START_S + second) * 1000 for second in (900, 5, 210)]
    tables = {
        "catalog": catalog_of(a="item"),
        "sensors": pa.table([times_ms, ["s"] * 3, ["r"] * 3, [1.0] * 3], schema=SENSORS),
        "positions": pa.table([times_ms[1:2], ["m"], ["r"]], schema=POSITIONS),
    }

    def fed(final):
        feed = write_feed(tmp_path, "dc", 100, tables, recording.last_ms, final=final)
        return [(feed.time_ms(n) / 1000 - START_S, sorted(decode(feed.frame(n)).tables)) for n in range(len(feed))]

    return fed


def test_a_final_feed_ends_with_the_last_read(frames_by_second):
    assert frames_by_second(final=True) == [
        (0, ["catalog", "sensors"]),
        (100, ["positions"]),
        (105, ["reads"]),
        (200, ["sensors"]),
        (201, ["reads"]),
        (250, ["end"]),
    ]


def test_before_a_savepoint_later_rows_are_sent_without_moving_time_on(frames_by_second):
    assert frames_by_second(final=False)[-3:] == [(201, ["reads"]), (250, ["sensors"]), (250, [])]


@pytest.mark.parametrize(
    ("step_reads", "expected_s"), [(1000, [0, 0, 0, 0, 30, 30, 30, 59]), (20, [0, 0, 0, 20, 30, 40, 40, 59])]
)
def test_the_watermark_moves_in_steps_and_ends_at_the_last_read(tmp_path, monkeypatch, step_reads, expected_s):
    monkeypatch.setattr(feed_module, "_STEP_FRAMES", 4)
    monkeypatch.setattr(feed_module, "_STEP_READS", step_reads)
    lines = [f"{START_S + second},a,r\n" for second in range(60)]
    (tmp_path / "reads.csv").write_text("".join(["time,tag_id,reader_id\n", *lines]))
    recording = record([tmp_path / "reads.csv"], tmp_path / "reads")
    feed = write_feed(tmp_path, "dc", 10, {}, recording.last_ms, final=True)
    watermarks_s = [feed.watermark_ms(number) / 1000 - START_S for number in range(len(feed) + 1)]
    # The frames are one for tables without times, six of reads, and the end.
    assert watermarks_s == [*expected_s, 59]


def test_frames_are_prepared_only_a_little_ahead_and_are_the_same(tmp_path, monkeypatch):
    lines = [f"{START_S + second},tag-{second % 7},r\n" for second in range(100)]
    (tmp_path / "reads.csv").write_text("".join(["time,tag_id,reader_id\n", *lines]))
    recording = record([tmp_path / "reads.csv"], tmp_path / "reads")
    ahead, job = write_feed(tmp_path, "dc", 10, {}, recording.last_ms, final=True), Feed(tmp_path, "dc")
    expected = [job.frame(number) for number in range(len(job))]
    monkeypatch.setattr(feed_module, "_PREPARED_BYTES", 3 * len(expected[1]))
    prepared = []
    # The last is a recovery, which goes back to frames that are gone.
    for number in [*range(len(job)), 0]:
        while ahead.prepare():
            pass
        prepared.append(len(list(tmp_path.glob("frame-*"))))
        job.position = number
        assert job.frame(number) == expected[number]
    assert (prepared[0], max(prepared), prepared[-1]) == (3, 3, 0)
