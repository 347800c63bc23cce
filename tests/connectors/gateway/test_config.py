import pytest
from click.testing import CliRunner

from rfinfer.connectors.gateway.config import read_sources
from rfinfer.console.cli import main
from rfinfer.errors import InputError


def test_a_file_and_flags_add_up(tmp_path):
    file = tmp_path / "readers.toml"
    file.write_text('[[Readers]]\r\nID = 7\r\nllrp = " 10.0.0.11 "\r\n', "utf-16")
    flags = {"llrp": ["b=[::1]:5085"], "r700": ["c=root:a=b%40@r700.local"], "mqtt": ["mqtts://broker/rfid/+/a=b/#"]}
    sources = read_sources(file, flags)
    assert [(source.name, *source.endpoint[:4]) for source in sources] == [
        ("7", "llrp", "10.0.0.11", 5084, ""),
        ("b", "llrp", "::1", 5085, ""),
        ("c", "https", "r700.local", 443, ""),
        ("mqtts://broker:8883/rfid/+/a=b/#", "mqtts", "broker", 8883, "rfid/+/a=b/#"),
    ]
    assert sources[2].login == ("root", "a=b@")


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ('id = "a"', "line 1: give this reader one of the keys llrp, r700 and mqtt"),
        ('llrp = "h"', "line 2: this reader has no id"),
        ('id = "a"\nllrp = "h:port"', "line 3: the address should be HOST or HOST:PORT"),
        ('id = "a"\nllrp = "http://h"', "line 3: the address should start with llrp://"),
        ('id = "a"\nllrp = "h"\nantenas = [1]', "line 4: unknown key 'antenas': did you mean 'antennas'"),
        ('id = "a"\nllrp = "h"\nsession = 4', "line 4: session should be less than or equal to 3"),
        ('id = "a"\nr700 = "h"\nca_file = "none.pem"', "none.pem gives no certificate"),
        ('id = "a"\nr700 = "h"\npassword = "secret"', "a password needs a username"),
        ('id = "a"\nr700 = "https://root:secret/x@h"', "as %2F"),
        ('id = "a"\nmqtt = "mqtt://h"', "give a topic"),
        ('id = "a"\nmqtt = "mqtt://h/a#/b"', "give a topic"),
        ('mqtt = "mqtt://h/events"', "give this reader an id, or put"),
        ('id = "a"\nllrp = "h"\n[[readers]]\nid = "a"\nllrp = "i"', "'a' is listed twice"),
        ('id = "a"\nllrp = "h"\n[[readers]]\nid = "b"\nllrp = "H:5084"', "'b' has the same address as 'a'"),
        ('id = "a"\n[[doors]]', "line 3: 'doors' cannot stand here.*site.toml goes with --site"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_without_the_password(tmp_path, entry, cause):
    (tmp_path / "readers.toml").write_text(f"[[readers]]\n{entry}\n")
    with pytest.raises(InputError, match=cause) as caught:
        read_sources(tmp_path / "readers.toml", {})
    assert "secret" not in str(caught.value)


def test_an_empty_file_is_refused(tmp_path):
    (tmp_path / "readers.toml").touch()
    with pytest.raises(InputError, match="lists no reader"):
        read_sources(tmp_path / "readers.toml", {})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "say where the reads go"),
        (["--record", "r.csv", "--host", "0.0.0.0"], "needs a token"),
        (["--record", "r.csv", "--llrp", "127.0.0.1"], "--llrp NAME=ADDRESS: this reader has no id"),
        (["--record", "missing/r.csv"], "cannot be written"),
        (["--site", "sites/typo"], "no folder, no site.toml and no site's name"),
        (["--site", "s", "--grace", "nan"], "--grace"),
    ],
)
def test_a_wrong_call_exits_with_2_and_leaves_nothing(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, ["gateway", "--port", "0", *arguments])
    assert (result.exit_code, cause in result.stderr, list(tmp_path.iterdir())) == (2, True, []), result.stderr
