"""The Flink that pip installs, as a program to start: its folder, and the Java to run it with."""

import importlib.util
import os
import re
from pathlib import Path

from ..flink.java import find_java


def flink_home() -> Path:
    spec = importlib.util.find_spec("pyflink")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent


def java_command() -> list[str]:
    """Java, with the options and the class path that Flink's own scripts give it."""
    home = flink_home()
    options = re.findall(r"--add-\S+", (home / "conf" / "config.yaml").read_text())
    libraries = sorted(home.glob("lib/*.jar"))
    # The Java that we bring has no compiler module, and would warn of each option that names it.
    options = [option for option in options if "jdk.compiler" not in option]
    return [java(), *options, "-cp", os.pathsep.join(map(str, libraries))]


def java() -> str:
    return str(find_java() / "bin" / "java")
