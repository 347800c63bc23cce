"""A reader that speaks LLRP: one connection, from the reader's greeting to its end.

The reader is told to go on reading and to hold its reports while no client is connected. The id of the gateway's ROSpec
is a checksum of its content, so that a reconnection leaves it running unless the settings have changed.
"""

import asyncio
import struct
import zlib
from contextlib import suppress
from typing import Any

from llrpkit import IMPINJ_PEN, MESSAGE_HEADER_LEN, MessageDecodeError
from llrpkit.inventory import build_rospec
from llrpkit.protocol import LLRPMessage, decode_message, enums, impinj, messages, params

from ..config import Llrp
from ..intake import Intake, now_ms
from ..items import CHUNK_BYTES, Delivery, Happening
from .llrp_reports import Uptime, reads_in
from .retry import Lost

MESSAGE_BYTES = 16 << 20

_HEADER = struct.Struct(">HI")
_TYPE_BITS, _VERSION_SHIFT = 0x3FF, 10
_KEEPALIVES_PER_TIMEOUT = 3
_CLOSE_S = 2
_ALL = 0


async def follow(source: Llrp, intake: Intake) -> None:
    async with asyncio.timeout(source.timeout):
        stream, writer = await asyncio.open_connection(source.endpoint.host, source.endpoint.port, limit=CHUNK_BYTES)
    connection = _Connection(source, intake, stream, writer)
    try:
        await connection.start()
        while True:
            await connection.receive()
    except asyncio.CancelledError:
        # LLRP has no acknowledgement: what the reader has sent before it knows of the end must still be taken.
        with suppress(Lost, OSError):
            async with asyncio.timeout(_CLOSE_S):
                await connection.ask(messages.CLOSE_CONNECTION())
        raise
    finally:
        writer.close()


class _Connection:
    def __init__(
        self, source: Llrp, intake: Intake, stream: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._source, self._intake, self._stream, self._writer = source, intake, stream, writer
        self._buffer, self._uptime = bytearray(), Uptime()
        self._is_greeted = False
        self._asked = 0
        self._answer: LLRPMessage | None = None

    async def start(self) -> None:
        while not self._is_greeted:
            await self.receive()
        period_ms = round(self._source.timeout * 1000 / _KEEPALIVES_PER_TIMEOUT)
        keepalive = params.KeepaliveSpec(
            keepalive_trigger_type=enums.KeepaliveTriggerType.Periodic, periodic_trigger_value=period_ms
        )
        await self._require(messages.SET_READER_CONFIG(keepalive_spec=keepalive))
        hold = params.EventsAndReports(hold_events_and_reports_upon_reconnect=True)
        holds = not _fault(await self.ask(messages.SET_READER_CONFIG(events_and_reports=hold)))
        is_impinj = await self._enable_impinj()
        self._writer.write(messages.ENABLE_EVENTS_AND_REPORTS().to_bytes())
        if self._source.configure:
            await self._start_inventory(is_impinj)
        detail = f"by LLRP at {self._source.endpoint}" + ("" if holds else "; it cannot hold reports while cut off")
        self._intake.tell(Happening("made", self._source.id, detail))

    async def _enable_impinj(self) -> bool:
        general = enums.GetReaderCapabilitiesRequestedData.General_Device_Capabilities
        answer = await self.ask(messages.GET_READER_CAPABILITIES(requested_data=general))
        device = getattr(answer, "general_device_capabilities", None)
        if device is None or device.device_manufacturer_name != IMPINJ_PEN:
            return False
        return not _fault(await self.ask(impinj.IMPINJ_ENABLE_EXTENSIONS()))

    async def _start_inventory(self, is_impinj: bool) -> None:
        source = self._source
        wanted = build_rospec(antennas=source.antennas, session=source.session, enable_impinj_reports=is_impinj)
        wanted.ro_spec_id = zlib.crc32(wanted.encode()) % (2**31 - 1) + 1
        found = (await self._require(messages.GET_ROSPECS())).ro_specs
        if [(one.ro_spec_id, one.current_state) for one in found] == [(wanted.ro_spec_id, enums.ROSpecState.Active)]:
            return
        if found:
            await self._require(messages.DELETE_ROSPEC(ro_spec_id=_ALL))
        await self._require(messages.ADD_ROSPEC(ro_spec=wanted))
        await self._require(messages.ENABLE_ROSPEC(ro_spec_id=wanted.ro_spec_id))
        await self._require(messages.START_ROSPEC(ro_spec_id=wanted.ro_spec_id))

    async def _require(self, request: LLRPMessage) -> Any:
        answer = await self.ask(request)
        if fault := _fault(answer):
            raise Lost(f"the reader refused {type(request).__name__}: {fault}")
        if type(answer).__name__ != f"{type(request).__name__}_RESPONSE":
            raise Lost(f"the reader answered {type(request).__name__} with {type(answer).__name__}")
        return answer

    async def ask(self, request: LLRPMessage) -> LLRPMessage:
        """Reports that come before the answer are taken meanwhile."""
        self._asked, self._answer = self._asked + 1, None
        self._writer.write(request.to_bytes(self._asked))
        left_s = self._source.timeout
        while self._answer is None:
            if left_s <= 0:
                raise Lost(f"the reader did not answer {type(request).__name__}")
            left_s -= await self.receive()
        return self._answer

    async def receive(self) -> float:
        """Take what has arrived. Returns how long the reader kept the gateway waiting."""
        clock = asyncio.get_running_loop().time
        started = clock()
        try:
            async with asyncio.timeout(self._source.timeout):
                chunk = await self._stream.read(CHUNK_BYTES)
        except TimeoutError:
            raise Lost(f"the reader has sent nothing for {self._source.timeout:g} s") from None
        waited_s = clock() - started
        if not chunk:
            raise Lost("the reader closed the connection")
        self._buffer += chunk
        delivery = Delivery(self._source.id)
        try:
            self._take_messages(delivery)
        finally:
            if delivery.reads or delivery.damaged:
                await self._intake.put([delivery], urgent=len(chunk) > CHUNK_BYTES // 8)
        return waited_s

    def _take_messages(self, delivery: Delivery) -> None:
        buffer, at, arrival_ms = self._buffer, 0, now_ms()
        while len(buffer) - at >= MESSAGE_HEADER_LEN:
            kind, length = _HEADER.unpack_from(buffer, at)
            if kind >> _VERSION_SHIFT not in (1, 2) or length < MESSAGE_HEADER_LEN:
                raise Lost("what it sends is not LLRP")
            if length > MESSAGE_BYTES:
                raise Lost(f"it sent a message that is larger than the limit of {MESSAGE_BYTES:,} bytes")
            if at + length > len(buffer):
                break
            message, at = bytes(buffer[at : at + length]), at + length
            try:
                if kind & _TYPE_BITS == messages.RO_ACCESS_REPORT.MESSAGE_TYPE:
                    delivery.reads.extend(reads_in(message, self._uptime, arrival_ms))
                else:
                    self._handle(decode_message(message), arrival_ms)
            except (ValueError, MessageDecodeError, RecursionError) as error:
                delivery.damaged.append((f"a damaged LLRP message: {error}", message))
        del buffer[:at]

    def _handle(self, message: LLRPMessage, arrival_ms: int) -> None:
        if isinstance(message, messages.KEEPALIVE):
            self._writer.write(messages.KEEPALIVE_ACK().to_bytes(message.message_id))
        elif isinstance(message, messages.READER_EVENT_NOTIFICATION):
            self._notice(message.reader_event_notification_data, arrival_ms)
        elif message.message_id == self._asked:
            self._answer = message

    def _notice(self, event: params.ReaderEventNotificationData, arrival_ms: int) -> None:
        name = self._source.id
        if event.report_buffer_overflow_error_event is not None:
            self._intake.tell(Happening("overflow", name))
        if event.connection_attempt_event is None or self._is_greeted:
            return
        if event.connection_attempt_event.status != enums.ConnectionAttemptStatusType.Success:
            raise Lost("the reader has another client, and takes one at a time")
        self._is_greeted = True
        stamp_ms = event.timestamp.microseconds // 1000
        if isinstance(event.timestamp, params.Uptime):
            self._uptime.time_ms(stamp_ms, arrival_ms)
        else:
            self._intake.tell(Happening("clock", name, ahead_ms=stamp_ms - arrival_ms))


def _fault(answer: LLRPMessage) -> str:
    status = getattr(answer, "llrp_status", None)
    if status is None or status.status_code == enums.StatusCode.M_Success:
        return ""
    return str(status.error_description or getattr(status.status_code, "name", status.status_code))[:300]
