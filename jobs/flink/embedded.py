"""A Flink of our own: one quiet JVM per process, on loopback, which ends with the process."""

import atexit
import os
import signal
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from py4j.java_gateway import GatewayParameters, JavaGateway
from pyflink import pyflink_gateway_server as launcher

from ...errors import RfinferError
from .java import find_java
from .scratch import scratch_folder

if TYPE_CHECKING:
    from pyflink.datastream import StreamExecutionEnvironment

_LOOPBACK = "127.0.0.1"
_START_TIMEOUT_S = 300
_POLL_S = 0.01
_LOG_TAIL_BYTES = 20_000
_PRELOAD = """
import gc
gc.disable()
try:
    import pyflink.fn_execution.embedded.operation_utils, pyflink.fn_execution.datastream.embedded.operations
    import rfinfer.udfs.replay, rfinfer.udfs.tracking.track_group, rfinfer.inference.tracker
    rfinfer.inference.tracker.compile_kernels()
    gc.freeze()
finally:
    gc.enable()
"""
"""What is loaded here stays to the end, and would only be searched for garbage again and again."""
_JVM_OPTIONS = (
    # Frames are large and short-lived. This collector keeps the heap small, and leaves the other cores to inference.
    "-XX:+UseSerialGC",
    "-XX:MinHeapFreeRatio=20",
    "-XX:MaxHeapFreeRatio=40",
    # Fewer and shorter pauses: frames are not copied between generations, and loading classes collects nothing.
    "-Xms768m",
    "-Xmn256m",
    "-XX:PretenureSizeThreshold=1m",
    "-XX:MetaspaceSize=256m",
    "-XX:+UseTransparentHugePages",
    "-XX:MaxRAMPercentage=50",
    "-XX:+ExitOnOutOfMemoryError",
    # The optimising compiler takes a core for most of a run, and the JVM does little but move frames.
    "-XX:TieredStopAtLevel=1",
    "-XX:ReservedCodeCacheSize=240m",
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
)


class Flink:
    """The JVM. It starts in the background, so the caller can read its input meanwhile."""

    def __init__(self) -> None:
        self._cleanup = ExitStack()
        self.folder = self._cleanup.enter_context(scratch_folder())
        self._connecting, self._connected = threading.Lock(), False
        self._warming: list[threading.Thread] = []
        self.log_file = self.folder / "flink.log"
        with self.log_file.open("wb") as log:
            command, environment = _command(self.folder)
            # In a session of its own, Ctrl-C does not reach it, and its Python workers can be stopped with it.
            self.process = subprocess.Popen(
                command,
                env=environment,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        atexit.register(self.stop)

    def warm_up(self, *, python: bool, planner: bool) -> None:
        """Connect in the background, and load there what a job will need, on the cores that reading leaves idle."""

        def quietly(step: Callable[[], None]) -> None:
            # Whatever fails here fails again in the job, which reports it.
            with suppress(Exception):
                self.connect()
                step()

        if python:
            # Compiling need not wait for the JVM. Whoever needs the kernels next waits for this.
            threading.Thread(target=_cache_kernels, daemon=True).start()
        wanted: dict[Callable[[], None], bool] = {_load_python: python, _load_planner: planner}
        steps = [step for step in wanted if wanted[step]]
        self._warming = [threading.Thread(target=quietly, args=[step], daemon=True) for step in steps or [self.connect]]
        for thread in self._warming:
            thread.start()

    @property
    def is_warming_up(self) -> bool:
        return any(thread.is_alive() for thread in self._warming)

    def connect(self) -> None:
        """Wait until PyFlink can be used. The JVM ends itself if that takes over ten seconds from its start."""
        with self._connecting:
            if not self._connected:
                self._connect()

    def _connect(self) -> None:
        from pyflink.java_gateway import get_gateway

        address, deadline = self.folder / "gateway", time.monotonic() + _START_TIMEOUT_S
        while not address.exists():
            if self.process.poll() is not None or time.monotonic() > deadline:
                last_line = self.log().strip().rpartition("\n")[2]
                raise RfinferError(f"Java at {find_java()} did not start: {last_line or 'it gave no reason'}")
            time.sleep(_POLL_S)
        # By default PyFlink would serve Python functions from this process, on a port that is open to every interface.
        os.environ["_python_worker_execution_mode"] = "process"  # noqa: SIM112
        os.environ["PYFLINK_GATEWAY_PORT"] = str(struct.unpack("!I", address.read_bytes()[:4])[0])
        try:
            client = get_gateway()._gateway_client
        finally:
            # A child process must start a JVM of its own.
            del os.environ["PYFLINK_GATEWAY_PORT"]
        # Else py4j tells the dead JVM of every object that Python frees, and logs each failure.
        self._cleanup.callback(setattr, client, "is_connected", False)
        self._connected = True

    def log(self) -> str:
        """The end of what Flink and its Python functions have written."""
        return self.log_file.read_bytes()[-_LOG_TAIL_BYTES:].decode(errors="replace")

    def stop(self) -> None:
        """Nothing in the JVM is worth a clean shutdown: results and savepoints are complete before this is called."""
        if self.process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
        self._cleanup.close()


@cache
def launch_flink() -> Flink:
    """Start this process's JVM without waiting for it. `connect` must follow soon."""
    # Loaded now, since that takes seconds on a slow machine and the JVM would not wait.
    import pyflink.java_gateway  # noqa: F401

    return Flink()


def start_flink() -> Flink:
    """This process's JVM, ready for use."""
    flink = launch_flink()
    flink.connect()
    return flink


@cache
def has_thread_mode() -> bool:
    """Whether Python can run inside the JVM, which takes a shared libpython."""
    from find_libpython import find_libpython

    return find_libpython() is not None


def new_environment(parallelism: int = 1, options: Mapping[str, str] | None = None) -> "StreamExecutionEnvironment":
    """An environment whose job runs in this process's JVM."""
    from pyflink.common import Configuration
    from pyflink.datastream import StreamExecutionEnvironment

    from ...udfs.keyed.workarounds import UnchainingEnvironment
    from .config import job_options

    folder = start_flink().folder
    embedded = {
        "parallelism.default": str(parallelism),
        "python.execution-mode": "thread" if has_thread_mode() else "process",
        "python.executable": sys.executable,
        "python.client.executable": sys.executable,
        "execution.checkpointing.dir": (folder / "checkpoints").as_uri(),
        "restart-strategy.type": "none",
        "rest.bind-port": "0",
        "web.submit.enable": "false",
        "web.cancel.enable": "false",
        "taskmanager.memory.managed.size": "512 mb",
        # A long round must not pass for a dead task manager, which is in this very JVM.
        "heartbeat.timeout": "1 d",
        "pekko.ask.timeout": "10 min",
        **dict.fromkeys(("rest.address", "rest.bind-address", "jobmanager.bind-host"), _LOOPBACK),
        **dict.fromkeys(("jobmanager.rpc.address", "taskmanager.host", "taskmanager.bind-host"), _LOOPBACK),
    }
    configuration = Configuration()
    for name, value in {**job_options(), **embedded, **(options or {})}.items():
        configuration.set_string(name, value)
    plain = StreamExecutionEnvironment.get_execution_environment(configuration)
    return UnchainingEnvironment(plain._j_stream_execution_environment)


def _cache_kernels() -> None:
    from ...inference.tracker import cache_kernels

    cache_kernels()


@cache
def _load_python() -> None:
    """Start the interpreter that thread mode uses. There is one in the JVM, so the job finds its imports done."""
    from pyflink.java_gateway import get_gateway

    # An interpreter must stay on the Java thread that made it, and each connection is served by one thread.
    port = get_gateway().gateway_parameters.port
    connection = JavaGateway(gateway_parameters=GatewayParameters(port=port, enable_memory_management=False))
    pemja = connection.jvm.pemja.core
    interpreter = pemja.PythonInterpreter(
        pemja.PythonInterpreterConfig.newBuilder().setPythonExec(sys.executable).build()
    )
    interpreter.exec(_PRELOAD)
    interpreter.close()
    connection.close()


@cache
def _load_planner() -> None:
    from pyflink.table import EnvironmentSettings, TableEnvironment

    TableEnvironment.create(EnvironmentSettings.in_streaming_mode()).explain_sql("SELECT 1")


def _command(folder: Path) -> tuple[list[str], dict[str, str]]:
    # The user's own Flink, if there is one, may be another version with another configuration.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("FLINK_", "PYFLINK_"))}
    home = Path(launcher.__file__).parent
    environment |= {f"FLINK_{part.upper()}_DIR": str(home / part) for part in ("conf", "lib", "opt", "bin")}
    environment |= {
        "FLINK_HOME": str(home),
        "FLINK_PLUGINS_DIR": str(folder / "plugins"),
        "_PYFLINK_CONN_INFO_PATH": str(folder / "gateway"),
        # Python inside the JVM finds its environment by the first interpreter on the path.
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)]),
    }
    # Every frame is copied into fresh memory, and the system hands out large pages faster.
    environment.setdefault("GLIBC_TUNABLES", "glibc.malloc.hugetlb=1")
    (folder / "plugins").mkdir()
    jars = [*sorted(home.glob("lib/*.jar")), *home.glob("opt/flink-python*.jar")]
    return [
        str(find_java() / "bin" / "java"),
        "-XX:+IgnoreUnrecognizedVMOptions",
        *_JVM_OPTIONS,
        *launcher.get_jvm_opts(environment),
        *os.environ.get("RFINFER_JAVA_OPTIONS", "").split(),
        f"-Djava.io.tmpdir={folder}",
        f"-Dlog4j.configurationFile={Path(__file__).with_name('log4j2.properties').as_uri()}",
        "-cp",
        os.pathsep.join(map(str, jars)),
        "org.apache.flink.client.python.PythonGatewayServer",
    ], environment
