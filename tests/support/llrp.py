"""The reader's end of LLRP, written with pyllrp, which shares no code with the gateway's codecs."""

import socket
import threading
import time
from contextlib import suppress

from pyllrp import pyllrp as llrp

IMPINJ = 25882


def tag_report(epc, antenna=None, utc_us=None, uptime_us=None, rssi=None, rssi_cdbm=None):
    data = bytes.fromhex(epc)
    parts = [llrp.EPC_96_Parameter(EPC=int(epc, 16)) if len(data) == 12 else llrp.EPCData_Parameter(EPC=data)]
    for value, make, field in (
        (antenna, llrp.AntennaID_Parameter, "AntennaID"),
        (rssi, llrp.PeakRSSI_Parameter, "PeakRSSI"),
        (7, llrp.ChannelIndex_Parameter, "ChannelIndex"),
        (utc_us, llrp.FirstSeenTimestampUTC_Parameter, "Microseconds"),
        (uptime_us, llrp.FirstSeenTimestampUptime_Parameter, "Microseconds"),
        (1, llrp.TagSeenCount_Parameter, "TagCount"),
        (rssi_cdbm, llrp.ImpinjPeakRSSI_Parameter, "RSSI"),
    ):
        if value is not None:
            parts.append(make(**{field: value}))
    return llrp.TagReportData_Parameter(Parameters=parts)


def report(*tags):
    return llrp.PackMessage(llrp.RO_ACCESS_REPORT_Message(MessageID=0, Parameters=list(tags))).tobytes()


class Counterpart:
    """It sends reports only while it has an active ROSpec, and after ENABLE_EVENTS_AND_REPORTS. It holds the others."""

    def __init__(self, maker=IMPINJ, ahead_s=0, uptime_s=None):
        self.maker, self.ahead_s, self.uptime_s = maker, ahead_s, uptime_s
        self.is_busy = self.is_mute = False
        self.received, self.rospecs = [], []
        self._held, self._client, self._is_enabled, self._lock = [], None, False, threading.RLock()
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
        threading.Thread(target=self._serve, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        self.hang_up()

    def got(self, name):
        return [message for message in self.received if type(message).__name__ == f"{name}_Message"]

    def send(self, data=b""):
        with self._lock:
            self._held.append(data)
            if self._client and self._is_enabled and any(one.CurrentState == 2 for one in self.rospecs):
                self._client.sendall(b"".join(self._held))
                self._held.clear()

    def event(self, parameter):
        if self.uptime_s is None:
            stamp = llrp.UTCTimestamp_Parameter(Microseconds=int((time.time() + self.ahead_s) * 1e6))
        else:
            stamp = llrp.Uptime_Parameter(Microseconds=self.uptime_s * 10**6)
        data = llrp.ReaderEventNotificationData_Parameter(Parameters=[stamp, parameter])
        self.say(llrp.READER_EVENT_NOTIFICATION_Message(MessageID=0, Parameters=[data]))

    def say(self, message):
        with self._lock:
            self._client.sendall(llrp.PackMessage(message).tobytes())

    def hang_up(self):
        with self._lock, suppress(OSError):
            self._is_enabled = False
            if self._client:
                self._client.shutdown(socket.SHUT_RDWR)

    def _serve(self):
        with suppress(OSError):
            while True:
                with self._server.accept()[0] as self._client, suppress(OSError, RuntimeError):
                    self.event(llrp.ConnectionAttemptEvent_Parameter(Status=2 if self.is_busy else 0))
                    while not self.is_busy:
                        self._answer(llrp.UnpackMessageFromSocket(self._client))
                with self._lock:
                    self._client, self._is_enabled = None, False

    def _answer(self, request):
        name = type(request).__name__.removesuffix("_Message")
        parts = [llrp.LLRPStatus_Parameter(StatusCode=0)]
        if name == "GET_READER_CAPABILITIES":
            parts.append(self._capabilities())
        elif name == "GET_ROSPECS":
            parts += self.rospecs
        elif name == "ADD_ROSPEC":
            self.rospecs.append(request.getFirstParameterByClass(llrp.ROSpec_Parameter))
            # pyllrp unpacks this field as bits, and packs it only as a number.
            control = request.getFirstParameterByClass(llrp.C1G2SingulationControl_Parameter)
            control.Session = control.Session.uint
        elif name == "DELETE_ROSPEC":
            self.rospecs.clear()
        elif name in ("ENABLE_ROSPEC", "START_ROSPEC"):
            next(one for one in self.rospecs if one.ROSpecID == request.ROSpecID).CurrentState += 1
        self._is_enabled |= name == "ENABLE_EVENTS_AND_REPORTS"
        self.received.append(request)
        if name not in ("ENABLE_EVENTS_AND_REPORTS", "KEEPALIVE_ACK") and not self.is_mute:
            self.say(getattr(llrp, f"{name}_RESPONSE_Message")(MessageID=request.MessageID, Parameters=parts))
        self.send()

    def _capabilities(self):
        parts = [
            llrp.ReceiveSensitivityTableEntry_Parameter(Index=1),
            llrp.GPIOCapabilities_Parameter(),
            llrp.PerAntennaAirProtocol_Parameter(AntennaID=1, ProtocolID=[1]),
        ]
        return llrp.GeneralDeviceCapabilities_Parameter(DeviceManufacturerName=self.maker, Parameters=parts)
