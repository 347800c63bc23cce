import pytest

from rfinfer.connectors.input import read_site_file, site_toml
from rfinfer.errors import InputError

READER = '[[readers]]\nid = "gate"\nrole = "door"\n'
DOOR = '[[doors]]\nlocation = "gate"\n'


def read(tmp_path, text):
    (tmp_path / "site.toml").write_text(text)
    return read_site_file(tmp_path / "site.toml")


def test_doors_and_zones_are_written_as_they_are_read(tmp_path):
    site = read(tmp_path, f'{READER}[[readers]]\nid = "rack"\nzone = 7\n{DOOR}Inside = " store "\noutside = 7\n')
    assert (site.doors[0].inside, site.doors[0].outside, site.readers[1].zone) == ("store", "7", "7")
    assert read(tmp_path, site_toml(site)) == site


@pytest.mark.parametrize(
    ("rest", "line", "cause"),
    [
        ('[[doors]]\nlocation = "gaet"\n', 5, "did you mean 'gate'"),
        (DOOR * 2, 7, "listed twice"),
        (f'{DOOR}inside = "a"\noutside = "a"\n', 7, "on both sides"),
        (f'{DOOR}insde = "a"\n', 6, "did you mean 'inside'"),
        ('[[doors]]\ninside = "a"\n', 4, "this door has no location"),
        ('zone = "hall"\n', 4, "lies between zones"),
        ('[[readers]]\nid = "a"\nzone = "x"\n[[readers]]\nid = "b"\nlocation = "a"\nzone = "y"\n', 10, "one zone"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, rest, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(tmp_path, READER + rest)
    assert caught.value.line == line
