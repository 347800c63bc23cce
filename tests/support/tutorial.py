"""Follows docs/tutorial.md as its reader would."""

import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack, chdir
from pathlib import Path
from urllib.request import urlopen

from click.testing import CliRunner

from rfinfer.console.cli import main

DOCS = Path(__file__).parents[2] / "docs"
ADDRESS = "http://127.0.0.1:8085"
RFINFER = [sys.executable, "-m", "rfinfer"]


def follow(folder):
    """Each command with the output that the page shows and its real one. A block that starts with a name is a file."""
    shutil.copytree(DOCS / "tutorial", folder)
    with chdir(folder), ExitStack() as stack:
        terminal = Terminal(stack)
        for language, block in re.findall(r"```(\w*)\n(.*?)```", (DOCS / "tutorial.md").read_text("utf-8"), re.DOTALL):
            if language == "console":
                for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
                    yield command, shown, terminal.enter(command)
            elif language:
                Path(block.split()[1]).write_text(block, "utf-8")


class Terminal:
    """Flink's commands share the session's JVM, and the server takes a free port in place of its default."""

    def __init__(self, stack):
        self._stack, self._address = stack, None

    def enter(self, command):
        match shlex.split(command):
            case ["rfinfer", "run" | "query", *_] as words:
                result = CliRunner().invoke(main, words[1:])
                assert result.exit_code == 0, result.output
                return result.output
            case ["rfinfer", "serve", *arguments]:
                return self._serve(arguments)
            case ["curl", url]:
                with urlopen(url.replace(ADDRESS, self._address), timeout=60) as response:
                    return response.read().decode().rstrip() + "\n"
        line = re.sub("^rfinfer", lambda _: shlex.join(RFINFER), command)
        done = subprocess.run(line, shell=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
        assert done.returncode == 0, done.stdout
        return done.stdout.decode()

    def _serve(self, arguments):
        arguments = [*RFINFER, "serve", *arguments, "--port", "0", "--database", "database"]
        server = self._stack.enter_context(subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True))
        self._stack.callback(server.terminate)
        said = server.stdout.readline()
        self._address = re.search(r"http://[\d.]+:\d+", said)[0]
        return said.replace(self._address, ADDRESS)
