"""The flags that set the inference, for every command that starts a job."""

import functools
import math
from collections.abc import Callable
from typing import Any, get_args

import click

from ..inference.settings import History, Model, Settings

_FLAGS = {
    "round_s": "--round",
    "groups": "--groups",
    "history": "--history",
    "model": "--model",
    "recent_s": "--recent",
    "window_s": "--window",
    "settle_s": "--settle",
    "change_threshold": "--change-threshold",
    "retention_s": "--retention",
}
_CHOICES = {"history": get_args(History), "model": get_args(Model)}


def settings_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the keyword argument `settings`: the fields of `Settings` that were given, by name."""

    @functools.wraps(command)
    def with_settings(**arguments: Any) -> None:
        values = {name: arguments.pop(name) for name in _FLAGS}
        command(**arguments, settings={name: value for name, value in values.items() if value is not None})

    for name, flag in reversed(_FLAGS.items()):
        about = Settings.model_fields[name]
        default = "" if about.default is None else f" Default: {about.default}."
        metavar = "SECONDS" if name.endswith("_s") else {"groups": "N", "change_threshold": "NATS"}.get(name)
        click.option(flag, name, type=_type_of(name), metavar=metavar, help=f"{about.description}{default}")(
            with_settings
        )
    return with_settings


def _type_of(name: str) -> click.ParamType:
    if name in _CHOICES:
        return click.Choice(_CHOICES[name])
    if name == "change_threshold":
        # Summaries and savepoints keep the settings as JSON, which has no infinity.
        return click.FloatRange(0, math.inf, min_open=True, max_open=True)
    bounds = {key: getattr(rule, key) for rule in Settings.model_fields[name].metadata for key in rule.__slots__}
    return click.IntRange(bounds["ge"], bounds["le"])
