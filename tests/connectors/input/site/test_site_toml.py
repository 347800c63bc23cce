import pytest

from rfinfer.connectors.input import read_site_file, site_toml
from rfinfer.errors import InputError
from rfinfer.inference.site import Reader, Site
from support.input_files import ITEM, write

TEXT = """\
name = "Köln"

[[readers]]
id = "7"
role = "entry"

[[readers]]
id = "shelf"
read_rate = 0.8
overlap = { "7" = 0.25 }
"""
SITE = Site(name="Köln", readers=(Reader(id="7", role="entry"), Reader(id="shelf", read_rate=0.8, overlap={"7": 0.25})))


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("ö", "o\u0308").replace("\n", "\r"),
        TEXT.replace('"entry"', "\u201c Entry\u201d").replace(" = ", "\xa0= "),
        TEXT.replace('id = "7"', "ID = 7").replace("read_rate = 0.8", 'Read-Rate = "0,8"'),
        f"```toml\n{TEXT}```\n",
    ],
)
def test_an_ordinary_form_gives_the_same_site(tmp_path, content):
    assert read_site_file(write(tmp_path / "site.toml", content)) == SITE


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"entry"', "entry", "line 5: not valid TOML"),
        ('"entry"', '"gate"', "line 5: role should be 'entry', .*'door', but is 'gate'"),
        ('"entry"', '"entry"\nside = "left"', "line 6: side should be 'inside' or 'outside', but is 'left'"),
        ("0.8", '0.8\nside = "inside"', "line 10: reader 'shelf' has a side but is no door"),
        ("0.8", '0.8\nreports = "once"', "line 10: reports should be 'all' or 'on-change', but is 'once'"),
        ("0.8", "80", "line 9: read_rate should be less than or equal to 1"),
        ("0.8", "true", "line 9: read_rate should be a valid number"),
        ("0.25", "-1", "line 10: 7 should be greater"),
        ("read_rate", "readrate", "line 9: unknown key 'readrate': did you mean 'read_rate'"),
        ('id = "shelf"\n', "", "line 7: this reader has no id"),
        ('"shelf"', '"7"', "line 8: reader '7' is listed twice"),
        ('role = "entry"', 'timezone = "UTC"', r"line 5: .*above the first \[\[readers"),
        ("[[readers]]", "[[reader]]", "line 3: unknown key 'reader': did you mean 'readers'"),
        ('"Köln"', '"a"\ntimezone = "Mars/Olympus"', "line 2: unknown timezone"),
        ('"Köln"', '"a\\nb"', "line 1: name holds a control character"),
        ('"Köln"', "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"site\.toml.*{message}"):
        read_site_file(write(tmp_path / "site.toml", TEXT.replace(old, new)))


def test_a_door_its_side_and_how_it_reports_in_any_spelling(tmp_path):
    text = '[[readers]]\nid = "a"\nrole = "Door"\nside = " Outside"\nreports = "On change"\n'
    site = read_site_file(write(tmp_path / "site.toml", text))
    assert site.readers == (Reader(id="a", role="door", side="outside", reports="on-change"),)
    assert read_site_file(write(tmp_path / "site.toml", site_toml(site))) == site


def test_a_written_site_reads_back_equal(tmp_path):
    odd = 'a "b"\xa0\\ [c] # \u201cé\u201d'
    readers = (Reader(id=odd, location="x.y", role="mobile", period=2.5, overlap={odd: 0.5, "x.y": 0.1}),)
    site = Site(name=odd, timezone="Asia/Tokyo", readers=readers, reference_tags={ITEM: odd}, next_site="dc-2")
    assert read_site_file(write(tmp_path / "site.toml", site_toml(site))) == site
