import base64
import json
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from rfinfer.connectors.gateway.sources.r700 import Replay
from rfinfer.deploy.local import free_ports
from rfinfer.evaluation.emulators import emulate
from support.gateway import Gateway, epc, now_ms, reads_table
from support.waiting import until


def line(second, **more):
    return json.dumps({"timestamp": f"2026-03-04T09:15:{second:02}.000000001Z", **more}).encode()


def test_a_replay_is_dropped_up_to_the_mark():
    replay = Replay(line(3))
    assert replay.new([line(1), line(2)]) == []
    assert replay.new([line(3), line(3, other=1), line(4)]) == [line(3, other=1), line(4)]
    assert replay.new([line(1)]) == [line(1)]


def test_without_the_mark_nothing_is_dropped():
    assert Replay(b"").new([line(1)]) == [line(1)]
    assert Replay(line(3)).new([line(4)]) == [line(4)]
    set_back = Replay(line(30))
    assert (set_back.new([line(1)]), set_back.new([])) == ([], [line(1)])


def test_each_read_is_taken_once_over_a_dropped_connection_and_a_kill(tmp_path):
    def send(numbers):
        fleet.send(reads_table([(now_ms(), epc(number), "dock/1", -50.25) for number in numbers]))

    no_kafka = ["--site", "s", "--kafka", f"127.0.0.1:{free_ports(1)[0]}"]
    with emulate(["dock/1"], ways={"dock": "r700"}) as fleet, Gateway(tmp_path, *fleet.flags, *no_kafka) as gateway:
        send(range(50))
        gateway.await_reads("dock", 50)
        fleet.readers["dock"].unplug()
        gateway.await_connection("dock", connected=False)
        send(range(50, 60))
        fleet.readers["dock"].is_unplugged = False
        gateway.await_reads("dock", 60)
        gateway.post("other", [])
        gateway.kill()
        send(range(60, 70))
        gateway.start()
        assert [row[1:] for row in gateway.await_reads("dock", 70)] == [(epc(n), "dock/1", "-50.25") for n in range(70)]
    assert gateway.notices("dock")[:3] == ["connection_made", "connection_lost", "connection_made"]


class R700(BaseHTTPRequestHandler):
    """Its stream has events once a preset has been started."""

    def do_GET(self):
        is_allowed = self.headers["Authorization"] == "Basic " + base64.b64encode(b"root:p@ss/w").decode()
        self.send_response(200 if is_allowed and self.path == "/api/v1/data/stream" else 401)
        self.end_headers()
        if is_allowed and self.server.started.wait(60):
            read = line(1, eventType="tagInventory", tagInventoryEvent={"epcHex": epc(1), "antennaPort": 4})
            self.wfile.write(b"\r\n" + line(0, eventType="overflow", overflowEvent={}) + b"\r\n" + read + b"\r\n")
            self.rfile.read()

    def do_POST(self):
        self.send_response(204)
        self.end_headers()
        if self.path == "/api/v1/profiles/inventory/presets/dock%20doors/start":
            self.server.started.set()

    def log_message(self, *_):
        pass


def test_tls_a_login_and_a_preset(tmp_path):
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem -out ca.pem"
    names = "-subj /CN=reader -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(f"{make} {names}".split(), cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "ca.pem", tmp_path / "key.pem")
    login = 'username = "root"\npassword = "p@ss/w"\npreset = "dock doors"'
    settings = {
        "trusted": f'{login}\nca_file = "ca.pem"',
        "unverified": f"{login}\nverify = false",
        "untrusted": login,
        "wrong": 'username = "root"\npassword = "hunter2"\nverify = false',
    }
    servers = {name: ThreadingHTTPServer(("127.0.0.1", 0), R700) for name in settings}
    for name, server in servers.items():
        server.socket, server.started = context.wrap_socket(server.socket, server_side=True), threading.Event()
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        with (tmp_path / "readers.toml").open("a") as file:
            file.write(f'[[readers]]\nid = "{name}"\nr700 = "127.0.0.1:{server.server_port}"\n{settings[name]}\n')
    try:
        with Gateway(tmp_path, "readers.toml") as gateway:
            for name in ("trusted", "unverified"):
                assert gateway.await_reads(name, 1) == [("2026-03-04T09:15:01.000Z", epc(1), f"{name}/4", "")]
                assert "reader_overflow" in gateway.notices(name)
            assert "give ca_file" in until(lambda: gateway.reader("untrusted").get("detail"), "the notice")
            assert "check username and password" in until(lambda: gateway.reader("wrong").get("detail"), "the notice")
            assert "hunter2" not in gateway.log.read_text()
    finally:
        for server in servers.values():
            server.shutdown()
            server.server_close()
