from contextlib import closing

from rfinfer.connectors.frame_log import FrameLog, logged_frames


def write(folder, kind, *frames):
    with closing(FrameLog(folder, kind)) as log:
        for frame in frames:
            log.append(*frame)


def test_frames_come_by_time_and_a_repeated_one_replaces_the_first(tmp_path):
    write(tmp_path, "rounds", (1, b"one"), (20, b"lost"))
    write(tmp_path, "matches", (20, b"a", b"key a"), (3, b"b", b"key b"))
    write(tmp_path, "rounds", (20, b"twenty"), (100, b"hundred"))
    assert list(logged_frames(tmp_path, "rounds")) == [b"one", b"twenty", b"hundred"]
    assert list(logged_frames(tmp_path)) == [b"one", b"b", b"twenty", b"a", b"hundred"]


def test_a_frame_that_was_cut_off_anywhere_is_left_out(tmp_path):
    write(tmp_path, "rounds", (1, b"one"), (2, b"two"))
    (file,) = tmp_path.iterdir()
    whole = file.read_bytes()
    for size in range(len(whole) // 2, len(whole)):
        file.write_bytes(whole[:size])
        assert list(logged_frames(tmp_path)) == [b"one"]
