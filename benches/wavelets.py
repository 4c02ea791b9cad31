"""Error and size of each way to store a cell's curve, after the tables of the wavelet papers.

Run it with `scripts/bench wavelets`. It also times a fit, and the filter as a signal flow.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

FIXTURES = Path(__file__).parent.parent / "fixtures"
PERIOD = 5e-6
STEPS = 1000
TOLERANCE = 0.01
FILTER_PERIODS = 1000
START_UP = 20


def run(*command: object) -> tuple[str, float]:
    """Return what a command prints, and its wall time."""
    start = time.perf_counter()
    done = subprocess.run([str(word) for word in command], check=True, capture_output=True, text=True)
    return done.stdout, time.perf_counter() - start


def relative_errors(y: Values, fitted: Values) -> Values:
    errors: Values = np.abs(fitted - y) / (np.abs(y) + 0.02 * np.abs(y).max())
    return errors


def print_row(method: str, largest: float, mean_square: float, bases: int, numbers: int) -> None:
    print(f"{method:22} {largest:8.2f} {mean_square:12.1e} {bases:6} {numbers:8}", flush=True)


class Bench:
    def __init__(self, macromod: str, folder: Path) -> None:
        self.macromod, self.folder = macromod, folder

    def load(self, path: Path) -> Values:
        run(self.macromod, "convert", path, "-o", self.folder / "plain.csv")
        return np.loadtxt(self.folder / "plain.csv", delimiter=",", skiprows=1)

    def spice(self, text: str) -> tuple[Values, float]:
        (self.folder / "deck.cir").write_text(text)
        _, seconds = run("ngspice", "-n", "-b", "-r", self.folder / "raw", self.folder / "deck.cir")
        return self.load(self.folder / "raw"), seconds

    def curve(self, cell: str, latency: float) -> tuple[Values, Values]:
        """Return a cell's output against its input, from a ramp of 100 uA."""
        stop = (STEPS + 3) * PERIOD
        data, _ = self.spice(
            f"ramp\n.include cells.cir\nvdd vdd 0 5\nvo o 0 1.2\nvb b 0 1.2\nx1 i o p1 p2 vdd 0 {cell}\n"
            "v1 p1 0 pulse(0 5 0 10n 10n 2.48u 5u)\nv2 p2 0 pulse(0 5 2.5u 10n 10n 2.48u 5u)\n"
            f"ii 0 i pwl(0 0 1u -50u {2.5 * PERIOD} -50u {(STEPS + 2.5) * PERIOD} 50u)\nci i 0 0.1p\n"
            "s1 i b vdd p1 idle\n.model idle sw vt=2.5 ron=100 roff=1e12\n"
            f".options method=gear reltol=1e-5 abstol=1e-13\n.save i(vo)\n.tran 50n {stop + PERIOD}\n.end\n"
        )
        times = (np.arange(STEPS + 1, dtype=np.float64) + 2 + latency) * PERIOD
        return np.linspace(-50e-6, 50e-6, STEPS + 1), np.interp(times, data[:, 0], data[:, 1])

    def fit(self, *words: object) -> tuple[Any, float]:
        flags = ("--input", "x", "--output", "y", "--json", "-o", self.folder)
        text, seconds = run(self.macromod, "fit", "wavelet", self.folder / "xy.csv", *flags, *words)
        return json.loads(text)["sum"], seconds

    def save(self, x: Values, y: Values) -> None:
        np.savetxt(self.folder / "xy.csv", np.column_stack([x, y]), delimiter=",", header="x,y")

    def methods(self, cell: str, latency: float) -> None:
        x, y = self.curve(cell, latency)
        self.save(x, y)
        print(f"\n{cell:22} largest %  mean square  bases  numbers")
        for flags in (("--tolerance", 100 * TOLERANCE), ("--bases", 15)):
            for kind in ("none", "log", "slope", "error"):
                found, _ = self.fit("--companding", kind, *flags)
                errors = found["max_relative_error"], found["mean_square_relative_error"]
                print_row(f"{kind}, {flags[0][2:]} {flags[1]}", *errors, found["bases"], found["numbers"])
        misses = relative_errors(y, np.polynomial.Chebyshev.fit(x, y, 29)(x))
        print_row("polynomial", 100 * misses.max(), float(np.mean(misses**2)), 30, 30)
        knots = [0, STEPS]
        while (misses := relative_errors(y, np.interp(x, x[knots], y[knots]))).max() > TOLERANCE:
            knots = sorted([*knots, int(misses.argmax())])
        print_row("adaptive table", 100 * misses.max(), float(np.mean(misses**2)), len(knots), 2 * len(knots))

    def fit_time(self) -> None:
        x = np.linspace(-1, 1, 10_000)
        self.save(x, np.tanh(20 * x) + 0.2 * x)
        seconds = min(self.fit()[1] for _ in range(5))
        with mock.patch.dict(os.environ, PATH=""):
            alone = min(self.fit()[1] for _ in range(5))
        print(f"\n10,000 points fitted and written: {alone:.3f} s; verified too {seconds:.3f} s")

    def filter(self) -> None:
        flags = "--subckt memory --pins=iin,iout,phi1,phi2,5,0 --range=-50u:50u --clock 200k --bias 1.2"
        run(self.macromod, "compile", self.folder / "cells.cir", *flags.split(), "-o", self.folder / "out")
        deck = (self.folder / "filter.cir").read_text()
        circuit, slow = self.spice(deck.replace(".tran 50n 1m", f".tran 50n {FILTER_PERIODS * PERIOD}"))
        ticks = np.arange(FILTER_PERIODS) * PERIOD
        given, wanted = (np.interp(ticks + 0.48 * PERIOD, circuit[:, 0], circuit[:, k]) for k in (1, 2))
        files = [self.folder / name for name in ("filter.flow", "input.csv", "output.csv")]
        np.savetxt(files[1], np.column_stack([ticks, given]), delimiter=",", header="time,x")
        fast = min(run(self.macromod, "simulate", *files[:2], "-o", files[2])[1] for _ in range(5))
        misses = (self.load(files[2])[:, 2] - wanted)[START_UP:]
        error = np.sum(misses**2) / np.sum(wanted[START_UP:] ** 2)
        print(f"filter: eq. 6 error {error:.1e}")
        print(f"ngspice {slow:.1f} s, flow {fast:.4f} s: {slow / fast:.0f} times faster")


if __name__ == "__main__":
    # One thread is fair, and ngspice's idle ones would spin.
    os.environ["OMP_THREAD_LIMIT"] = "1"
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(FIXTURES, Path(scratch) / "fixtures")
        bench = Bench(sys.argv[1], Path(scratch) / "fixtures" / "cells")
        bench.methods("memory", 0.98)
        bench.methods("delay", 1.48)
        bench.fit_time()
        bench.filter()
