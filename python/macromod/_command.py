"""Runs the `macromod` command that was installed with this module."""

from __future__ import annotations

import json
import os
import re
import subprocess
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, Union

PathLike = Union[str, "os.PathLike[str]"]
Flag = Union[PathLike, float, bool, None, Sequence[Union[PathLike, float]]]
OVER_THE_LIMIT = 3


class Error(Exception):
    """What the command said when it stopped, with its exit `status`."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class LimitError(Error):
    """The files were written, but the model is over `max_error`, or did not converge on a bench."""


class MacromodWarning(UserWarning):
    """One of the command's warnings."""


@dataclass(frozen=True)
class Printed:
    json: dict[str, Any]
    # What came before the JSON, which is ngspice's output; and the command's notes and warnings.
    output: str
    messages: str


def program() -> str:
    """Return the command that the variable MACROMOD names, or else the one in this module's wheel."""
    if named := os.environ.get("MACROMOD"):
        return named
    files = metadata.files("macromod") or []
    return str(next(file.locate() for file in files if file.name in ("macromod", "macromod.exe")))


def words_of(name: str, value: Flag) -> list[str]:
    flag = "--" + name.rstrip("_").replace("_", "-")
    if value is None or isinstance(value, bool):
        return [flag] if value else []
    if isinstance(value, tuple) and len(value) == 2 and not any(isinstance(end, str) for end in value):
        return [f"{flag}={value[0]}:{value[1]}"]
    is_one = isinstance(value, str) or not isinstance(value, Sequence)
    values: Sequence[object] = [value] if is_one else value  # type: ignore[assignment]
    return [f"{flag}={os.fspath(own) if isinstance(own, os.PathLike) else own}" for own in values]


def call(words: Sequence[str | Path], flags: Mapping[str, Flag], rest: Sequence[str] = ()) -> Printed:
    """Run a command. A path is made whole, so that none can be taken for a flag."""
    command = [program(), *(str(word.absolute()) if isinstance(word, Path) else word for word in words)]
    command += [word for name, value in flags.items() for word in words_of(name, value)]
    command += ["--json", *(["--", *rest] if rest else [])]
    environment = {**os.environ, "NO_COLOR": "1"}
    done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", env=environment)
    messages = re.split(r"(?m)^(?=(?:error|warning|note): )", done.stderr)
    for message in messages:
        if message.startswith("warning: "):
            warnings.warn(message.removeprefix("warning: ").rstrip(), MacromodWarning, stacklevel=3)
    if done.returncode:
        errors = [message.removeprefix("error: ") for message in messages if message.startswith("error: ")]
        kind = LimitError if done.returncode == OVER_THE_LIMIT and words[0] != "run" else Error
        raise kind(("".join(errors) or done.stderr).rstrip(), done.returncode)
    start = done.stdout.rfind("\n{\n") + 1
    return Printed(json.loads(done.stdout[start:]), done.stdout[:start], done.stderr)
