"""An Impinj reader that speaks LLRP, sends a report for each read, and holds them while it has no client."""

import select
import socket
import struct
import time
from collections.abc import Sequence

from llrpkit import IMPINJ_PEN, MESSAGE_HEADER_LEN
from llrpkit.protocol import BitStr, LLRPMessage, decode_message, enums, impinj, messages, params

from .reader import ListeningReader, Read

_EPC_96_BYTES = 12


class LlrpReader(ListeningReader):
    def __init__(self, name: str) -> None:
        self._rospecs: list[params.ROSpec] = []
        self._keepalive_s: float | None = None
        super().__init__(name)

    @property
    def flags(self) -> list[str]:
        return ["--llrp", f"{self.name}={self.address}"]

    def encode(self, reads: Sequence[Read]) -> list[bytes]:
        return [b"".join(map(_report, reads))]

    def _talk(self, client: socket.socket) -> None:
        greeting = params.ReaderEventNotificationData(
            timestamp=params.UTCTimestamp(microseconds=time.time_ns() // 1000),
            connection_attempt_event=params.ConnectionAttemptEvent(status=enums.ConnectionAttemptStatusType.Success),
        )
        client.sendall(messages.READER_EVENT_NOTIFICATION(reader_event_notification_data=greeting).to_bytes())
        is_enabled = False
        while not self._closed.is_set():
            if not select.select([client], [], [], self._keepalive_s)[0]:
                with self._writing:
                    client.sendall(messages.KEEPALIVE().to_bytes())
                continue
            header = client.recv(MESSAGE_HEADER_LEN, socket.MSG_WAITALL)
            if len(header) < MESSAGE_HEADER_LEN:
                return
            rest = int.from_bytes(header[2:6]) - len(header)
            request = decode_message(header + (client.recv(rest, socket.MSG_WAITALL) if rest else b""))
            if isinstance(request, messages.KEEPALIVE_ACK):
                continue
            with self._writing:
                if isinstance(request, messages.ENABLE_EVENTS_AND_REPORTS):
                    is_enabled = True
                else:
                    client.sendall(self._answer(request).to_bytes(request.message_id))
                if isinstance(request, messages.CLOSE_CONNECTION) or self.is_unplugged:
                    self._client = None
                    return
                is_reading = any(one.current_state == enums.ROSpecState.Active for one in self._rospecs)
                self._client = client if is_enabled and is_reading else None

    def _answer(self, request: LLRPMessage) -> LLRPMessage:
        fields: dict[str, object] = {"llrp_status": params.LLRPStatus(status_code=enums.StatusCode.M_Success)}
        match request:
            case messages.SET_READER_CONFIG(keepalive_spec=params.KeepaliveSpec() as keepalive):
                self._keepalive_s = keepalive.periodic_trigger_value / 1000 or None
            case messages.GET_READER_CAPABILITIES():
                fields["general_device_capabilities"] = params.GeneralDeviceCapabilities(
                    device_manufacturer_name=IMPINJ_PEN,
                    receive_sensitivity_table_entrys=[params.ReceiveSensitivityTableEntry()],
                    gpio_capabilities=params.GPIOCapabilities(),
                    per_antenna_air_protocols=[params.PerAntennaAirProtocol()],
                )
            case messages.GET_ROSPECS():
                fields["ro_specs"] = self._rospecs
            case messages.DELETE_ROSPEC():
                self._rospecs = []
            case messages.ADD_ROSPEC():
                self._rospecs = [request.ro_spec]
            case messages.START_ROSPEC():
                for rospec in self._rospecs:
                    rospec.current_state = enums.ROSpecState.Active
        name = f"{type(request).__name__}_RESPONSE"
        answer: LLRPMessage = getattr(impinj if name.startswith("IMPINJ") else messages, name)(**fields)
        return answer


def _report(read: Read) -> bytes:
    """Packed here, since the library takes ten times as long."""
    epc = bytes.fromhex(read.tag_id)
    tag = b"\x8d" + epc if len(epc) == _EPC_96_BYTES else params.EPCData(epc=BitStr.from_bytes(epc)).encode()
    if read.antenna:
        tag += struct.pack(">BH", 0x81, int(read.antenna))
    if read.rssi is not None:
        tag += struct.pack(">Bb", 0x86, round(read.rssi))
    tag += struct.pack(">BQ", 0x82, read.time_ms * 1000)
    if read.rssi is not None:
        tag += struct.pack(">HHIIh", 1023, 14, IMPINJ_PEN, impinj.ImpinjPeakRSSI.SUBTYPE, round(read.rssi * 100))
    header = (1 << 10) | messages.RO_ACCESS_REPORT.MESSAGE_TYPE, MESSAGE_HEADER_LEN + 4 + len(tag), 0
    return struct.pack(">HIIHH", *header, params.TagReportData.PARAM_TYPE, 4 + len(tag)) + tag
