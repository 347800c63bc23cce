"""With a real mosquitto."""

import json
import subprocess

import pytest
from paho.mqtt import publish

from rfinfer.deploy.local import free_ports
from rfinfer.evaluation.emulators.mosquitto import Mosquitto
from support.gateway import Gateway, epc, now_ms
from support.waiting import until


def send(broker, topic, numbers, **options):
    events = [
        {"data": {"idHex": epc(n).lower(), "antenna": 1}, "timestamp": now_ms(), "type": "SIMPLE"} for n in numbers
    ]
    publish.multiple([(topic, json.dumps(event), 1) for event in events], "127.0.0.1", broker.port, **options)


def tags(gateway, reader, count):
    """Once there are so many different ones."""
    until(lambda: len({row[1] for row in gateway.recorded(reader)}) >= count, gateway.log.read_text)
    return sorted({row[1] for row in gateway.recorded(reader)})


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_nothing_is_lost_when_the_gateway_is_killed_or_the_broker_restarts(tmp_path, version):
    with Mosquitto(tmp_path, *free_ports(1)) as broker:
        address = f"mqtt://127.0.0.1:{broker.port}/fixed/topic"
        (tmp_path / "readers.toml").write_text(f'[[readers]]\nid = "dock"\nmqtt = "{address}"\nversion = "{version}"')
        with Gateway(tmp_path, "readers.toml") as gateway:
            gateway.await_connection("dock")
            send(broker, "fixed/topic", range(300))
            gateway.kill()
            send(broker, "fixed/topic", range(300, 400))
            gateway.start()
            assert tags(gateway, "dock", 400) == [epc(number) for number in range(400)]
            broker.stop()
            gateway.await_connection("dock", connected=False)
            broker.start()
            send(broker, "fixed/topic", range(400, 410))
            assert tags(gateway, "dock", 410) == [epc(number) for number in range(410)]


def test_topics_name_readers_wills_are_notices_and_a_login_is_used(tmp_path):
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "gate", "s3cr/t"], check=True)
    login = {"auth": {"username": "gate", "password": "s3cr/t"}}
    with Mosquitto(tmp_path, *free_ports(1), f"password_file {tmp_path / 'users'}") as broker:
        address = f"127.0.0.1:{broker.port}"
        entry = f'[[readers]]\nmqtt = "mqtt://gate:s3cr%2Ft@{address}/rfid/+/events/#"\nwill_topic = "wills/+"'
        (tmp_path / "readers.toml").write_text(entry)
        with Gateway(tmp_path, "readers.toml", "--mqtt", f"stranger=mqtt://{address}/other") as gateway:
            gateway.await_connection(f"mqtt://{address}/rfid/+/events/#")
            send(broker, "rfid/dock-1/events", [1], **login)
            send(broker, "rfid/dock-2/events/tags", [2], **login)
            assert [gateway.await_reads(f"dock-{n}", 1)[0][1:3] for n in (1, 2)] == [
                (epc(1), "dock-1/1"),
                (epc(2), "dock-2/1"),
            ]
            wills = [("rfid/dock-1/events", "connection lost", 1), ("wills/dock-2", "{}", 1)]
            publish.multiple(wills, "127.0.0.1", broker.port, **login)
            gateway.await_connection("dock-1", "dock-2", connected=False)
            send(broker, "rfid/dock-1/events", [3], **login)
            gateway.await_reads("dock-1", 2)
            assert gateway.notices("dock-1") == ["connection_made", "connection_lost", "connection_made"]
            assert "Not authorized" in until(lambda: gateway.reader("stranger").get("detail"), "the notice")
            assert gateway.status()["rejected"] == 0
            assert "s3cr" not in gateway.log.read_text()
