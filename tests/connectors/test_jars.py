import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from rfinfer.connectors.jars import Library, jars
from rfinfer.errors import RfinferError

LIBRARY = Library("org.example:thing:1.0")


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """The folder of a Maven repository on loopback, which the user's settings name."""
    root = tmp_path / "repository"
    (root / "org/example/thing/1.0").mkdir(parents=True)
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=root))
    threading.Thread(target=server.serve_forever, args=[0.01]).start()
    (tmp_path / ".m2").mkdir()
    (tmp_path / ".m2" / "settings.xml").write_text(
        '<settings xmlns="urn:maven"><mirrors><mirror><mirrorOf>central</mirrorOf>'
        f"<url>http://127.0.0.1:{server.server_port}/</url></mirror></mirrors></settings>"
    )
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("RFINFER_JARS", str(tmp_path / "jars"))
    monkeypatch.delenv("RFINFER_MAVEN_MIRROR", raising=False)
    yield root / "org/example/thing/1.0"
    server.shutdown()
    server.server_close()


def test_a_jar_is_fetched_from_the_users_mirror_once(mirror):
    (mirror / "thing-1.0.jar").write_bytes(b"classes")
    (fetched,) = jars(LIBRARY)
    (mirror / "thing-1.0.jar").unlink()
    assert jars(LIBRARY) == [fetched]
    assert fetched.read_bytes() == b"classes"


def test_a_failure_says_how_to_supply_it_and_that_works(mirror, tmp_path):
    with pytest.raises(RfinferError, match="RFINFER_JARS"):
        jars(LIBRARY)
    supplied = tmp_path / "jars" / "thing-1.0" / "thing-1.0.jar"
    supplied.parent.mkdir()
    supplied.touch()
    assert jars(LIBRARY) == [supplied]
