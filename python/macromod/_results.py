"""What the commands return. The manual's page of commands lists each one's JSON."""

from __future__ import annotations

import html
from pathlib import Path
from typing import Any

from ._command import Printed
from ._signals import Signals


class Result:
    """A command's `json`, its `messages`, and the `files` that it wrote."""

    def __init__(self, printed: Printed) -> None:
        self.json: dict[str, Any] = printed.json
        self.messages: str = printed.messages
        self.files: list[Path] = [Path(file).absolute() for file in printed.json.get("files", [])]

    def file(self, ending: str) -> Path:
        """Return the file whose name has this ending, such as ".va"."""
        for file in self.files:
            if file.name.endswith(ending):
                return file
        raise FileNotFoundError(f"no file that ends in {ending} was written")

    def _repr_html_(self) -> str | None:
        """A notebook shows the report. It runs no script, and keeps its styles to itself."""
        pages = [file.read_text(encoding="utf-8") for file in self.files if file.suffix == ".html"]
        frame = '<iframe sandbox srcdoc="{}" style="width: 100%; height: 40em; border: 0"></iframe>'
        return frame.format(html.escape(pages[0])) if pages else None


class Swap(Result):
    """`speed_up` and `rms_error`, in per cent, are None where the fast deck is the same circuit."""

    def __init__(self, printed: Printed) -> None:
        super().__init__(printed)
        self.verdict: str = self.json["verdict"]
        self.speed_up: float | None = self.json["speed_up"]
        self.rms_error: float | None = self.json["rms_error"]

    @property
    def deck(self) -> Path:
        return self.file(".fast.cir")

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.verdict}>"


class Run(Swap):
    """Also ngspice's `output`, and the vectors of each of its analyses as `plots`."""

    def __init__(self, printed: Printed, plots: list[Signals]) -> None:
        super().__init__(printed)
        self.output: str = printed.output
        self.plots = plots

    @property
    def signals(self) -> Signals:
        """Those of the last analysis; none if only a .control block ran it."""
        return self.plots[-1] if self.plots else {}


class Model(Result):
    """A reduced circuit has no `verdict`. `rms_error` is the worst, in per cent."""

    def __init__(self, printed: Printed) -> None:
        super().__init__(printed)
        self.name: str = self.json["name"]
        self.verdict: str | None = self.json.get("verdict")
        self.rms_error: float | None = self.json.get("worst_rms_error", self.json.get("rms_error"))
        self.speed_up: float | None = (self.json.get("speed") or self.json).get("speed_up")

    @property
    def path(self) -> Path:
        """The saved model."""
        return self.file(".model.json")

    def __repr__(self) -> str:
        return f"<Model {self.name}: {self.verdict or 'reduced'}, {self.rms_error} % rms>"


class Simulation(Result):
    def __init__(self, printed: Printed, signals: Signals) -> None:
        super().__init__(printed)
        self.files = []
        self.signals = signals
