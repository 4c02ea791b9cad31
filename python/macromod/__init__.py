"""macromod from Python: each function runs the command of its name, and returns what that prints as JSON.

Any flag of a command is a keyword argument, with `_` for `-`: `max_error="2%"`, `lean=True`, `as_="opamp"`.
A list repeats its flag, and a tuple is a range such as `supply=(3.3, 5.5)`.
"""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from pathlib import Path

from ._command import Error, Flag, LimitError, MacromodWarning, PathLike, call
from ._results import Model, Result, Run, Simulation, Swap
from ._signals import Data, Signals, as_file, read

__all__ = [
    "Error", "LimitError", "MacromodWarning", "Model", "Result", "Run", "Signals", "Simulation", "Swap",
    "compile", "fit", "read", "run", "simulate", "swap",
]  # fmt: skip


def swap(deck: PathLike, *, probes: Sequence[str] = (), out: PathLike, **flags: Flag) -> Swap:
    """Write a faster deck into the folder `out`, checked against the original at the probes."""
    return Swap(call(["swap", Path(deck)], {"probe": probes, "out": out, **flags}))


def run(
    deck: PathLike,
    *,
    probes: Sequence[str] = (),
    out: PathLike | None = None,
    arguments: Sequence[str] = (),
    **flags: Flag,
) -> Run:
    """Run a deck in ngspice, faster. `arguments` go to ngspice, whose vectors are the result's `signals`."""
    with tempfile.TemporaryDirectory() as folder:
        raw = Path(folder, "result.raw")
        flags = {"probe": probes, "out": out, **flags}
        printed = call(["run", Path(deck)], flags, ["-r", str(raw), *arguments])
        plots = call(["inspect", raw], {}).json["plots"] if raw.exists() else []
        return Run(printed, [read(raw, plot=plot["plot"], step=plot["step"]) for plot in plots])


def compile(
    netlist: PathLike, *, pins: Sequence[str | float] | None = None, out: PathLike, **flags: Flag
) -> Model:
    """Fit a model to a subcircuit. `pins` has a role, a voltage or a current for each pin, in their order."""
    words = pins if pins is None or isinstance(pins, str) else ",".join(map(str, pins))
    return Model(call(["compile", Path(netlist)], {"pins": words, "out": out, **flags}))


def fit(method: str, *data: Data, out: PathLike, **flags: Flag) -> Model:
    """Fit a model by `method`, such as "mmgsd", "linear" or "device", to files or to named arrays."""
    with tempfile.TemporaryDirectory() as folder:
        files = [as_file(own, Path(folder, f"data{count or ''}.csv")) for count, own in enumerate(data)]
        return Model(call(["fit", method, *files], {"out": out, **flags}))


def simulate(model: Model | PathLike, data: Data, **flags: Flag) -> Simulation:
    """Run a saved model on recorded inputs, with no simulator. The first array of `data` is the time."""
    with tempfile.TemporaryDirectory() as folder:
        saved, out = model.path if isinstance(model, Model) else Path(model), Path(folder, "out.csv")
        printed = call(["simulate", saved, as_file(data, Path(folder, "in.csv"))], {"out": out, **flags})
        return Simulation(printed, read(out))
