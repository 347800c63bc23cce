"""Readers that send JSON: an R700 with its event stream, and Zebra's IoT Connector by POST or by MQTT."""

import base64
import json
import socket
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

import requests
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from .reader import EmulatedReader, ListeningReader, Read

_EPOCH = datetime.fromtimestamp(0, UTC)
_REPLAYED_MESSAGES = 200
_POST_S = 30


class StreamReader(ListeningReader):
    """Like an R700, it repeats its latest events to each new client."""

    def __init__(self, name: str) -> None:
        self._sent = deque[bytes](maxlen=_REPLAYED_MESSAGES)
        super().__init__(name)

    @property
    def flags(self) -> list[str]:
        return ["--r700", f"{self.name}=http://{self.address}"]

    def encode(self, reads: Sequence[Read]) -> list[bytes]:
        lines = b"".join(_dumps(_impinj_event(read)) + b"\r\n" for read in reads)
        return [b"%x\r\n%b\r\n" % (len(lines), lines)] if lines else []

    def _talk(self, client: socket.socket) -> None:
        with client.makefile("rb") as request:
            while request.readline().strip():
                pass
        with self._writing:
            client.sendall(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + b"".join(self._sent))
            self._client = client
        client.recv(1)

    def _deliver(self, message: bytes) -> bool:
        with self._writing:
            if is_sent := super()._deliver(message):
                self._sent.append(message)
        return is_sent


class PostingReader(EmulatedReader):
    """It posts each batch until the gateway at `url` has taken it."""

    def __init__(self, name: str) -> None:
        self.url = ""
        self._session = requests.Session()
        self._session.trust_env = False
        super().__init__(name)

    def encode(self, reads: Sequence[Read]) -> list[bytes]:
        return [_dumps(list(map(_zebra_event, reads)))]

    def close(self) -> None:
        super().close()
        self._session.close()

    def _deliver(self, message: bytes) -> bool:
        with suppress(requests.RequestException):
            address = f"{self.url}/reads/{quote(self.name)}"
            return bool(self.url) and self._session.post(address, message, timeout=_POST_S).status_code < 500
        return False


class MqttReader(EmulatedReader):
    """It publishes each event by itself to `rfid/NAME/events`."""

    def __init__(self, name: str, broker: tuple[str, int]) -> None:
        self._topic, self._broker = f"rfid/{quote(name, safe='')}/events", broker
        self._client = paho.Client(CallbackAPIVersion.VERSION2)
        self._client.will_set(self._topic, "connection lost", qos=1)
        self._client.reconnect_delay_set(1, 1)
        self._client.connect(*broker)
        self._client.loop_start()
        super().__init__(name)

    @property
    def flags(self) -> list[str]:
        return ["--mqtt", f"{self.name}=mqtt://{self._broker[0]}:{self._broker[1]}/{self._topic}"]

    def encode(self, reads: Sequence[Read]) -> list[bytes]:
        return [_dumps(_zebra_event(read)) for read in reads]

    def close(self) -> None:
        super().close()
        self._client.disconnect()
        self._client.loop_stop()

    def _deliver(self, message: bytes) -> bool:
        # Without a connection the client keeps the message, and sends it later.
        return self._client.publish(self._topic, message, qos=1).rc != paho.MQTT_ERR_QUEUE_SIZE


def _impinj_event(read: Read) -> dict[str, object]:
    tag: dict[str, object] = {"epc": base64.urlsafe_b64encode(bytes.fromhex(read.tag_id)).decode()}
    if read.antenna:
        tag["antennaPort"] = int(read.antenna)
    if read.rssi is not None:
        tag["peakRssiCdbm"] = round(read.rssi * 100)
    return {"timestamp": f"{_iso(read)}000000Z", "eventType": "tagInventory", "tagInventoryEvent": tag}


def _zebra_event(read: Read) -> dict[str, object]:
    data: dict[str, object] = {"format": "epc", "idHex": read.tag_id, "reads": 1}
    if read.antenna:
        data["antenna"] = int(read.antenna) if read.antenna.isdecimal() else read.antenna
    if read.rssi is not None:
        data["peakRssi"] = round(read.rssi, 2)
    return {"data": data, "timestamp": f"{_iso(read)}+0000", "type": "INVENTORY"}


def _iso(read: Read) -> str:
    return (_EPOCH + timedelta(milliseconds=read.time_ms)).isoformat(timespec="milliseconds").removesuffix("+00:00")


def _dumps(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
