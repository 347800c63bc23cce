"""Turns a failed Flink job into one line for the user."""

import re

from ...errors import InputError, RfinferError

_CAUSE = re.compile(r"^(?:Caused by: )?[\w.$]*?(\w*(?:Error|Exception))(?:'>)?: ?(.*)$", re.MULTILINE)
_IN_THREAD_MODE = re.compile(r"pemja\.core\.PythonException: <class '")


def job_failure(trace: str, log: str = "") -> RfinferError:
    """The error for a Java stack trace. Its innermost cause is the message, and the rest shows with --verbose."""
    causes = _CAUSE.findall(_IN_THREAD_MODE.sub("", trace))
    name, message = causes[-1] if causes else ("Error", trace.strip().partition("\n")[0])
    if "OutOfMemoryError" in trace + log or name.endswith("MemoryError"):
        error = RfinferError("the job ran out of memory; try --state-backend rocksdb or a shorter --round")
    elif name == "InputError":
        error = InputError(message)
    elif name in ("RfinferError", "FrameError"):
        error = RfinferError(message)
    else:
        error = RfinferError(f"the Flink job failed: {name}: {message} (--verbose shows where)")
    error.add_note(f"{trace}\n{log}")
    return error
