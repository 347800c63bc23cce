import re

import pytest
from kafka import KafkaAdminClient

from rfinfer.connectors.kafka.access import SHADED, Access
from rfinfer.connectors.kafka.topics import Topics, kind_of
from rfinfer.errors import InputError, RfinferError
from support.servers import token_endpoint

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
        ("\ufeffsasl.password=hunter2", "byte order mark"),
        ("isolation.level=read_uncommitted", "remove isolation.level"),
        ("transaction.timeout.ms=1 h", "a number"),
        (f'{LOGIN}sasl.jaas.config=Scram required password="hunter2";', "in place of sasl.jaas.config"),
        ("security.protocol=SASL_SSL\nsasl.mechanism=GSSAPI", "needs sasl.kerberos.service.name"),
        ("bootstrap.servers=alice:hunter2@kafka:9092", "HOST:PORT"),
    ],
)
def test_a_mistake_is_named_without_quoting_a_secret(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as raised:
        Access.of(file=config(tmp_path, text))
    assert "hunter2" not in str(raised.value).replace(str(tmp_path), "")


def test_other_properties_go_to_flinks_clients_and_their_secrets_by_reference(tmp_path):
    file = config(
        tmp_path,
        "security.protocol=SASL_SSL\nsasl.mechanism=GSSAPI\nsasl.kerberos.service.name=kafka\n"
        'sasl.jaas.config=com.sun.security.auth.module.Krb5LoginModule required \\\n  keyTab="hunter2";\n'
        "ssl.truststore.password=hunter2\ncompression.type=lz4\nmetric.reporters=org.apache.kafka.Reporter\n",
    )
    access = Access.of(file=file)
    flink = access.for_flink()
    assert (flink["compression.type"], flink["metric.reporters"]) == ("lz4", f"{SHADED}.Reporter")
    assert flink["sasl.jaas.config"] == f"${{file:{file}:sasl.jaas.config}}"
    assert "hunter2" not in str(flink)
    assert access.for_python().keys() <= KafkaAdminClient.DEFAULT_CONFIG.keys()
    assert access.for_python()["sasl_kerberos_service_name"] == "kafka"


def test_an_oauth_login_is_traded_for_a_token(tmp_path):
    def access(url, secret):
        login = f"sasl.username=alice\nsasl.password={secret}\nsasl.oauthbearer.token.endpoint.url={url}"
        return Access.of(file=config(tmp_path, f"security.protocol=SASL_SSL\nsasl.mechanism=OAUTHBEARER\n{login}"))

    with token_endpoint("alice", "hunter2", "the token") as url:
        assert access(url, "hunter2").for_python()["sasl_oauth_token_provider"].token() == "the token"
        assert 'clientSecret="${file:' in access(url, "hunter2").for_flink()["sasl.jaas.config"]
        with pytest.raises(RfinferError, match="status 401"):
            access(url, "wrong").for_python()


def test_any_site_name_gives_a_legal_topic_of_its_own():
    names = ["dc-1", "dc 1", "dc.1", "dc/1", "dc;1", "東京", "大阪", "x" * 400, "x" * 401]
    topics = [Topics(name)["reads"] for name in names]
    assert topics[0] == "rfinfer.dc-1.reads"
    assert len(set(topics)) == len(names)
    assert all(re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic) and kind_of(topic) == "reads" for topic in topics)
