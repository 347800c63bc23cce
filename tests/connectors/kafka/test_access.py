import re

import pytest

from rfinfer.connectors.kafka.access import Access
from rfinfer.connectors.kafka.topics import Topics, kind_of
from rfinfer.errors import InputError

LOGIN = "security.protocol = sasl_ssl\nsasl.mechanism=SCRAM-SHA-512\nsasl.username=alice\n"


def config(tmp_path, text):
    (tmp_path / "ca.pem").touch()
    (tmp_path / "kafka.properties").write_text(text)
    return tmp_path / "kafka.properties"


def test_flink_gets_references_and_python_gets_the_secrets(tmp_path):
    file = config(tmp_path, f"# ours\n{LOGIN}sasl.password=s3=cr#t\r\nssl.ca.location=ca.pem\nbootstrap.servers=k:1")
    access = Access.of(file=file)
    assert access.for_python()["sasl_plain_password"] == "s3=cr#t"
    assert access.for_flink()["ssl.truststore.location"] == str(tmp_path / "ca.pem")
    assert f"${{file:{file}:sasl.password}}" in access.for_flink()["sasl.jaas.config"]
    assert not any(secret in f"{access.for_flink()}{access}" for secret in ("s3=cr#t", "alice"))
    assert (access.servers, Access.of("a:2, b:3", file).servers) == ("k:1", "a:2,b:3")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{LOGIN}sasl.pasword=hunter2", "line 4: expected KEY=VALUE"),
        (f"{LOGIN}hunter2", "line 4: expected KEY=VALUE"),
        (f'{LOGIN}sasl.password=hunter2"', "double quote"),
        (LOGIN, "sasl.password goes together"),
        ("sasl.password=hunter2", "SASL_SSL"),
        ("ssl.ca.location=ca.pem", "SSL"),
        ("security.protocol=SSL\nssl.ca.location=missing.pem", "names no file"),
        ("bootstrap.servers=alice:hunter2@kafka:9092", "HOST:PORT"),
    ],
)
def test_a_mistake_is_named_without_quoting_a_secret(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as raised:
        Access.of(file=config(tmp_path, text))
    assert "hunter2" not in str(raised.value).replace(str(tmp_path), "")


def test_any_site_name_gives_a_legal_topic_of_its_own():
    names = ["dc-1", "dc 1", "dc.1", "dc/1", "dc;1", "東京", "大阪", "x" * 400, "x" * 401]
    topics = [Topics(name)["reads"] for name in names]
    assert topics[0] == "rfinfer.dc-1.reads"
    assert len(set(topics)) == len(names)
    assert all(re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic) and kind_of(topic) == "reads" for topic in topics)
