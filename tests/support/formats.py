"""The story behind the stored files in tests/formats. It must not change, since released files tell its first half.

Four cases of two frozen items each pass dc-1's belt one by one, then share a shelf at 20 °C. So only what was saved
can tell their items apart later. One carton and one freezer stay, and the others go on to dc-2's only shelf.
"""

from datetime import UTC, datetime, timedelta

START = datetime(2026, 1, 5, tzinfo=UTC)
LEAVE_S, SAVE_S, ARRIVE_S, END_S = 7200, 10_950, 12_000, 27_000

STAYING_CARTON, STAYING_FREEZER, LEAVING_CARTON, LEAVING_FREEZER = CASES = [f"3054{n:020X}" for n in range(1, 5)]
CONTENTS = {case: [f"3034{10 * number + n:020X}" for n in range(2)] for number, case in enumerate(CASES, 1)}

_READERS = {"belt": 1, "shelf": 60, "exit": 1}


def belt_s(case):
    return 30 * CASES.index(case)


def first_half(folder):
    """dc-1 until the savepoint."""
    stays = [(case, "belt", belt_s(case), belt_s(case) + 10) for case in CASES]
    stays += [(case, "shelf", 180, SAVE_S) for case in CASES[:2]]
    stays += [(case, "shelf", 180, LEAVE_S) for case in CASES[2:]]
    stays += [(case, "exit", LEAVE_S + 60, LEAVE_S + 70) for case in CASES[2:]]
    return _write(folder, "dc-1", stays)


def second_half(folder):
    """dc-1 after the savepoint."""
    return _write(folder, "dc-1", [(case, "shelf", SAVE_S, END_S) for case in CASES[:2]])


def next_site(folder):
    return _write(folder, "dc-2", [(case, "shelf", ARRIVE_S, END_S) for case in CASES[2:]])


def _write(folder, name, stays):
    def table(file, header, rows):
        (folder / file).write_text("".join(f"{line}\n" for line in [header, *map(",".join, rows)]))

    def at(second):
        return (START + timedelta(seconds=second)).isoformat()

    folder.mkdir(parents=True)
    readers = (
        f'[[readers]]\nid = "{role}"\nrole = "{role}"\nperiod = {period_s}\nread_rate = 0.95\n'
        for role, period_s in _READERS.items()
    )
    (folder / "site.toml").write_text(f'name = "{name}"\n' + "".join(readers))
    cases = [(case, "case", "freezer" if case in CASES[1::2] else "carton") for case in CASES]
    table("tags.csv", "tag_id,kind,type", cases + [(i, "item", "frozen") for case in CASES for i in CONTENTS[case]])
    reads = [
        (at(second), tag_id, reader)
        for case, reader, start_s, end_s in stays
        for second in range(start_s, end_s)
        if second % _READERS[reader] == 0
        for tag_id in (case, *CONTENTS[case])
    ]
    table("reads.csv", "time,tag_id,reader_id", reads)
    temp = "20" if name == "dc-1" else "25"
    # The first release's files had only the first reading, which it held for ever.
    readings = [(at(second), role, role, temp) for second in range(-60, END_S, 600) for role in _READERS]
    table("temperature.csv", "time,sensor_id,location,temp", readings)
    return folder
