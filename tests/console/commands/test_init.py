import random

import pytest
from click.testing import CliRunner

from rfinfer.connectors.input import read_site_file
from rfinfer.console.cli import main
from support.input_files import START_MS, write


def test_the_draft_keeps_what_the_site_declares(tmp_path):
    write(tmp_path / "reads.csv", f"time,tag,reader\n{START_MS},a,gate\n")
    keys = 'role = "door"\nside = "inside"\nreports = "on-change"\n'
    write(tmp_path / "site.toml", f'[[readers]]\nid = "gate"\n{keys}')
    assert set(keys.splitlines()) <= set(CliRunner().invoke(main, ["init", str(tmp_path)]).stdout.splitlines())


def test_the_draft_has_each_reader_with_what_it_showed(tmp_path):
    rng = random.Random(1)
    rates = {("a", "left"): 0.8, ("a", "right"): 0.3, ("b", "right"): 0.8}
    rows = [
        f"{START_MS + second * 1000},{group}{number},{reader}\n"
        for second in range(0, 900, 10)
        for (group, reader), rate in rates.items()
        for number in range(20)
        if rng.random() < rate
    ]
    reads, out = write(tmp_path / "hall.csv", "time,tag,reader\n" + "".join(rows)), tmp_path / "site.toml"
    arguments = ["init", str(reads), "--timezone", "Europe/Oslo"]
    assert CliRunner().invoke(main, [*arguments, "--out", str(out)]).exit_code == 0

    site = read_site_file(out)
    assert (site.name, site.timezone) == ("hall", "Europe/Oslo")
    assert [(reader.id, reader.period) for reader in site.readers] == [("left", 10), ("right", 10)]
    assert [reader.read_rate for reader in site.readers] == pytest.approx([0.8, 0.8], abs=0.05)
    assert site.readers[1].overlap == pytest.approx({"left": 0.3}, abs=0.05)
    assert CliRunner().invoke(main, arguments).stdout == out.read_text()
    assert CliRunner().invoke(main, [*arguments, "--out", str(out)]).exit_code == 2


def test_the_draft_has_the_doors_and_the_zone_behind_one(tmp_path):
    path = [
        ("in/1", 0, 3),
        ("in/2", 2, 5),
        ("gate", 300, 305),
        ("rack", 320, 900),
        ("gate", 920, 925),
        ("out", 1200, 1205),
    ]
    rows = [
        f"{START_MS + (number * 40 + second) * 1000},tag{number},{reader}\n"
        for number in range(6)
        for reader, start, end in path
        for second in range(start, end)
    ]
    reads, out = write(tmp_path / "dc.csv", "time,tag,reader\n" + "".join(rows)), tmp_path / "site.toml"
    assert CliRunner().invoke(main, ["init", str(reads), "--out", str(out)]).exit_code == 0
    site = read_site_file(out)
    assert [(reader.home, reader.role, reader.zone) for reader in site.readers] == [
        ("gate", "door", None),
        *[("in", "entry", None)] * 2,
        ("out", "exit", None),
        ("rack", None, "behind-gate"),
    ]
    sides = {door.location: (door.inside, door.outside) for door in site.doors}
    assert sides == {"gate": ("behind-gate", "dc"), "in": ("dc", None), "out": ("dc", None)}
