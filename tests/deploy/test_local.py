import json
import socket
import sys

from rfinfer.deploy.local import free_ports
from rfinfer.deploy.processes import Server
from support.live import call, is_running, wait_for

WAIT = "import signal; signal.pause()"
PARENT = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {WAIT!r}])"


def test_stop_ends_a_server_with_its_children(tmp_path):
    server = Server("one", tmp_path)
    server.start([sys.executable, "-c", PARENT])
    family = [server.process(), *wait_for(server.process().children, "the child")]
    assert server.stop()
    assert not any(map(is_running, family))
    assert not server.stop()


def test_stop_spares_another_process_that_has_the_same_id(tmp_path):
    other = Server("other", tmp_path)
    other.start([sys.executable, "-c", WAIT])
    try:
        record = json.loads((tmp_path / "other.pid").read_text())
        (tmp_path / "old.pid").write_text(json.dumps({**record, "started_s": record["started_s"] - 60}))
        assert not Server("old", tmp_path).stop()
        assert other.process() is not None
    finally:
        other.stop()


def test_start_refuses_a_taken_port_and_a_folder_of_other_files(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ports = ["--kafka-port", taken.getsockname()[1], "--flink-port", *free_ports(1)]
        in_use = call("cluster", "start", "--dir", tmp_path, *ports)
        (tmp_path / "notes.txt").touch()
        foreign = call("cluster", "start", "--dir", tmp_path, *ports)
    assert (in_use.exit_code, foreign.exit_code) == (2, 2)
    assert "--kafka-port" in in_use.output
    assert "other files" in foreign.output
    assert call("cluster", "status", "--dir", tmp_path).exit_code == 1
