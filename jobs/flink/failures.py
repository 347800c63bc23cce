"""Turns a failed Flink job, or SQL that Flink refuses, into one line for the user."""

import re
from textwrap import shorten

from ...errors import InputError, RfinferError

_CAUSE = re.compile(r"^(?:Caused by: )?[\w.$]*?(\w*(?:Error|Exception))(?:'>)?: ?(.*)$", re.MULTILINE)
_IN_THREAD_MODE = re.compile(r"pemja\.core\.PythonException: <class '")
_MISTAKE_PLACE = re.compile(r"(?:From line|[Aa]t line) (\d+), column \d+(?: to line \d+, column \d+)?:?")
_MISTAKE = re.compile(r"^(?:Caused by: |: )?(?:[\w$]+\.)+([\w$]+): (.+(?:\n(?!\s+at |Caused by: ).*)*)", re.MULTILINE)
_RESERVED = re.compile(r'Encountered "(?:[,.] )?(time|reads|value|year|month|day|hour|minute|second)\b', re.IGNORECASE)
_MISTAKE_CHARACTERS = 400


def sql_mistake(trace: str) -> tuple[str, int | None]:
    """The innermost message of the stack trace with which Flink refuses SQL, and the line that it names."""
    causes = _MISTAKE.findall(trace)
    name, message = causes[-1] if causes else ("", trace.partition("\n")[0])
    place = _MISTAKE_PLACE.search(trace)
    reason = " ".join(_MISTAKE_PLACE.sub("", message.partition("Was expecting")[0]).split())
    reason = shorten(reason.replace(" .", ".") if reason.endswith(" .") else reason, _MISTAKE_CHARACTERS)
    if keyword := _RESERVED.match(reason):
        reason = f"{reason.rstrip(' .')}; {keyword[1]} is a reserved word, so write `{keyword[1]}`"
    # Some exceptions say what is wrong by their name, and hold only the name of a file or class.
    return f"{name}: {reason}" if "NotFound" in name or "NoSuch" in name else reason, int(place[1]) if place else None


def innermost_cause(trace: str) -> tuple[str, str]:
    """The name and the message of the exception that a job's failure began with."""
    causes = _CAUSE.findall(_IN_THREAD_MODE.sub("", trace))
    return causes[-1] if causes else ("Error", trace.strip().partition("\n")[0])


def task_failure(label: str, log: str) -> str:
    """The stack trace of a task with this label that the log shows to have failed. A job's exception names no task."""
    traces = re.findall(rf"{re.escape(label)}.* switched from \w+ to FAILED.*((?:\n(?!\d\d:\d\d:\d\d).*)+)", log)
    # When one task fails during the last savepoint, those that have already taken theirs are failed too.
    return next((trace for trace in traces if "Stop-with-savepoint failed" not in trace), "")


def job_failure(trace: str, log: str = "") -> RfinferError:
    """The error for a Java stack trace. Its innermost cause is the message, and the rest shows with --verbose."""
    name, message = innermost_cause(trace)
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
