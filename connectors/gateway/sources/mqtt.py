"""A subscription at an MQTT broker. A message is acknowledged once it is safe, and the broker keeps the others."""

import asyncio
import hashlib
import re
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ..config import Mqtt
from ..intake import Intake
from ..items import CHUNK_BYTES, Delivery, Happening
from .retry import Lost

MESSAGE_BYTES = 16 << 20

_KEEPALIVE_S = 10
_SESSION_S = 7 * 86_400
_IN_FLIGHT = 10_000
# Some brokers send little more than this before they want acknowledgements.
_SMALL_WINDOW = 10
_WAIT_S, _PAUSE_S, _GATHER_S = 0.25, 0.002, 0.1
_WILL = re.compile(rb"\W*(?:connection.lost|offline|disconnected)\W*", re.IGNORECASE)


async def follow(source: Mqtt, intake: Intake, owner: str) -> None:
    """`owner` names the gateway, so that the broker knows it again."""
    session, loop = _Session(source, owner), asyncio.get_running_loop()
    # All calls of the client block, and must come from one thread.
    thread = ThreadPoolExecutor(1)
    try:
        await loop.run_in_executor(thread, session.connect)
        intake.tell(Happening("made", source.name, f"by MQTT at {source.endpoint}"))
        while True:
            messages = await loop.run_in_executor(thread, session.receive)
            if messages:
                await _keep(source, intake, messages)
                thread.submit(session.acknowledge, messages)
    finally:
        thread.submit(session.close)
        thread.shutdown(wait=False)


async def _keep(source: Mqtt, intake: Intake, messages: list[paho.MQTTMessage]) -> None:
    texts: dict[str, list[bytes]] = {}
    is_alive: dict[str, bool] = {}
    topics: dict[str, tuple[str, bool]] = {}
    for message in messages:
        topic = message.topic
        if topic not in topics:
            is_will = bool(source.will_topic and paho.topic_matches_sub(source.will_topic, topic))
            pattern = source.will_topic if source.will_topic and is_will else source.endpoint.path
            topics[topic] = (source.id or _named_level(pattern, topic), is_will)
        reader, is_will = topics[topic]
        if not is_will and not _WILL.fullmatch(message.payload):
            texts.setdefault(reader, []).append(bytes(message.payload))
            is_alive[reader] = True
        elif not message.retain:
            is_alive[reader] = False
    for reader in texts:
        intake.tell(Happening("made", reader, f"by MQTT at {source.endpoint}"))
    await intake.put([Delivery(reader, some) for reader, some in texts.items()], urgent=len(messages) >= _SMALL_WINDOW)
    for reader in (reader for reader, alive in is_alive.items() if not alive):
        intake.tell(Happening("lost", reader, f"{source.endpoint}: the broker has published the reader's will"))


def _named_level(pattern: str, topic: str) -> str:
    """The level of the topic that the pattern's first wildcard stands for."""
    levels = zip(re.sub(r"^\$share/[^/]+/", "", pattern).split("/"), topic.split("/"), strict=False)
    return next((level for wanted, level in levels if wanted in ("+", "#")), "")


class _Session:
    def __init__(self, source: Mqtt, owner: str) -> None:
        self._source, self._is_five = source, source.version == "5"
        self._topics = [source.endpoint.path, *filter(None, [source.will_topic])]
        self._messages: list[paho.MQTTMessage] = []
        self._size = 0
        self._is_subscribed = False
        self._fault = ""
        # 23 characters are all that a broker must accept.
        name = "rfinfer" + hashlib.sha256(repr((owner, source.id, self._topics)).encode()).hexdigest()[:16]
        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2,
            name,
            clean_session=None if self._is_five else False,
            protocol=paho.MQTTv5 if self._is_five else paho.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.on_connect, client.on_subscribe, client.on_message = self._connected, self._subscribed, self._received
        if source.login:
            client.username_pw_set(*source.login)
        if source.endpoint.scheme == "mqtts":
            client.tls_set_context(source.tls())

    def connect(self) -> None:
        options: dict[str, Any] = {}
        if self._is_five:
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval, properties.ReceiveMaximum = _SESSION_S, _IN_FLIGHT
            properties.MaximumPacketSize = MESSAGE_BYTES
            options = {"clean_start": False, "properties": properties}
        self._client.connect(self._source.endpoint.host, self._source.endpoint.port, _KEEPALIVE_S, **options)
        deadline = time.monotonic() + _KEEPALIVE_S
        # What the broker has kept comes before its answer, which may then wait for acknowledgements.
        while not self._is_subscribed and not self._messages:
            self._step(_WAIT_S)
            if self._fault or time.monotonic() > deadline:
                raise Lost(self._fault or "the broker does not answer")

    def receive(self) -> list[paho.MQTTMessage]:
        """The messages that come without a pause."""
        deadline = time.monotonic() + _GATHER_S
        while not self._fault and self._size < CHUNK_BYTES:
            count = len(self._messages)
            self._step(_PAUSE_S if count else _WAIT_S)
            if len(self._messages) == count or time.monotonic() > deadline:
                break
        if self._fault and not self._messages:
            raise Lost(self._fault)
        messages, self._messages, self._size = self._messages, [], 0
        return messages

    def acknowledge(self, messages: list[paho.MQTTMessage]) -> None:
        for message in messages:
            self._client.ack(message.mid, message.qos)

    def close(self) -> None:
        self._client.disconnect()

    def _step(self, wait_s: float) -> None:
        if self._client.loop(wait_s) != paho.MQTT_ERR_SUCCESS:
            self._fault = self._fault or "the broker closed the connection"

    def _connected(self, client: paho.Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            advice = '; try version = "3.1.1"' if "protocol version" in str(reason) else ""
            self._fault = f"the broker refused the connection: {reason}{advice}"
        else:
            client.subscribe([(topic, 1) for topic in self._topics])

    def _subscribed(self, _client: Any, _data: Any, _id: int, reasons: list[Any], _properties: Any) -> None:
        self._is_subscribed = True
        for reason in (reason for reason in reasons if reason.is_failure):
            self._fault = f"the broker refused the subscription: {reason}"

    def _received(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        self._messages.append(message)
        self._size += len(message.payload)
