import itertools

import pytest

from rfinfer.connectors.output import safe_name


@pytest.mark.parametrize(
    "name", ["dc-1", "out_of_freezer", "Lager Köln (2)", "O'Hare", "倉庫", "100% dry", "v1.2", "console"]
)
def test_an_ordinary_name_stays(name):
    assert safe_name(name) == name


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("..", "%2E%2E"),
        ("../x", "%2E.%2Fx"),
        ("/etc", "%2Fetc"),
        ("a\\b:c\n", "a%5Cb%3Ac%0A"),
        ("NUL", "%4EUL"),
        ("report.html", "%72eport.html"),
    ],
)
def test_any_other_becomes_one_plain_component(name, expected):
    assert safe_name(name) == expected


def test_distinct_names_stay_distinct_and_short():
    names = ["".join(letters) for letters in itertools.product("%2F/.", repeat=5)] + ["é" * 300, "é" * 301]
    safe = {safe_name(name) for name in names}
    assert len(safe) == len(names)
    assert max(len(name.encode()) for name in safe) < 250
