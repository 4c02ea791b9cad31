"""Fit frequency responses beside scikit-rf: error, passivity, order, time to fit, and ngspice's time.

Usage: scripts/bench spectra [FILE.sNp...]
Without files it takes the project's filter, scikit-rf's ring slot, and 16 ports at 5,000 frequencies.
scikit-rf runs `auto_fit`, and `passivity_enforce` where macromod finds the data passive, with their defaults.
Both times are of the fit alone. Both errors and gains are of the subcircuits, in ngspice.
"""

import importlib
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common import FIXTURES, Array, result, run, seconds_of

Matrices = NDArray[np.complex128]
skrf = importlib.import_module("skrf")
RUNS = 5


def rival(network: Any, is_passive: bool, file: Path) -> tuple[float, int]:  # noqa: ANN401 (untyped)
    """Write scikit-rf's subcircuit, and return its least seconds to fit and its order."""
    times = []
    for _ in range(RUNS):
        fit = importlib.import_module("skrf.vectorFitting").VectorFitting(network)
        start = time.perf_counter()
        fit.auto_fit()
        if is_passive:
            fit.passivity_enforce()
        times.append(time.perf_counter() - start)
    fit.write_spice_subcircuit_s(str(file), "net", create_reference_pins=False)
    return min(times), fit.get_model_order(fit.poles)


def scattering(part: str, ohms: Array, sweeps: str, folder: Path) -> tuple[Array, Matrices]:
    """Return the frequencies and the S parameters of the cards `part` in ngspice."""
    deck, raw, columns = folder / "deck.cir", folder / "raw", []
    ends = "".join(f"r{k} p{k} 0 {own}\n.save v(p{k})\n" for k, own in enumerate(ohms))
    for port, own in enumerate(ohms):
        deck.write_text(f"bench\n{part}\n{ends}i1 0 p{port} dc 0 ac {2 / own}\n{sweeps}\n.end\n")
        run("ngspice", "-n", "-b", "-r", raw, deck)
        plots = [plot.partition(b"Binary:\n") for plot in raw.read_bytes().split(b"Title: ")[1:]]
        rows = np.frombuffer(b"".join(plot[2] for plot in plots), complex).reshape(-1, len(ohms) + 1)
        rows = rows[np.argsort(rows[:, 0].real)]
        places = [plots[0][0].index(f"v(p{k})".encode()) for k in range(len(ohms))]
        volts = rows[:, 1 + np.argsort(np.argsort(places))]
        columns.append((volts - np.eye(len(ohms))[port]) * np.sqrt(own / ohms))
    return rows[:, 0].real, np.stack(columns, axis=2)


def transient(part: str, ohms: Array, period: float, folder: Path) -> float:
    """Return ngspice's seconds for 20,000 steps of pulses into mismatched loads; NaN if it gives up."""
    loads = "".join(f"r{k} p{k} 0 {1.2 * own}\n" for k, own in enumerate(ohms) if k)
    source = f"v1 s 0 pulse(0 1 0 {period} {period} {20 * period} {50 * period})\nrs s p0 {ohms[0]}"
    deck, analysis = folder / "deck.cir", f".tran {period / 20} {1e3 * period}"
    deck.write_text(f"bench\n{part}\n{source}\n{loads}.save v(p0)\n{analysis}\n.end\n")
    try:
        return seconds_of("ngspice", "-n", "-b", "-r", folder / "raw", deck)
    except subprocess.CalledProcessError:
        return float("nan")


def compare(macromod: str, file: Path, folder: Path) -> None:
    """Print a row for each tool, and their ratios."""
    network = skrf.Network()
    network.read_touchstone(str(file))
    ohms, top = network.z0[0].real, network.f[-1]
    ours = [result(macromod, "fit", "linear", file, "--name", "net", "-o", folder) for _ in range(RUNS)]
    pins = " ".join(f"p{k}" for k in range(len(ohms)))
    fits = {
        "macromod": (min(own["fit_seconds"] for own in ours), ours[0]["order"]),
        "scikit-rf": rival(network, ours[0]["passivity"]["is_passive"], folder / "rival.lib"),
    }
    parts = [
        f'.include "{folder}/net.ngspice.lib"\nx1 {pins} 0 net',
        f'.include "{folder}/rival.lib"\nx1 {pins} net',
    ]
    rows = np.flatnonzero(network.f > 0)[:: 1 + len(network.f) // 300]
    sweeps = "\n".join(f".ac lin 1 {hertz:.17g} {hertz:.17g}" for hertz in network.f[rows])
    # The tools take turns, so that a busy moment does not fall on one of them.
    runs = np.min([[transient(part, ohms, 1 / top, folder) for part in parts] for _ in range(3)], axis=0)
    for (tool, (seconds, order)), part, own in zip(fits.items(), parts, runs, strict=True):
        error = np.sqrt(np.mean(abs(scattering(part, ohms, sweeps, folder)[1] - network.s[rows]) ** 2))
        wide = scattering(part, ohms, f".ac dec 500 {top / 1e5} {top * 1e3}", folder)[1]
        gain = np.linalg.svd(wide, compute_uv=False).max()
        print(f"{file.name:24} {tool:10} {error:9.1e} {gain:12.9g} {order:6} {seconds:8.3f} {own:8.3f}")
    fit = fits["scikit-rf"][0] / fits["macromod"][0]
    print(f"{'':24} {'ratio':10} {'':29} {fit:8.1f} {runs[1] / runs[0]:8.2f}", flush=True)


def bus(file: Path) -> None:
    """Write eight coupled lossy lines of 20 cm, to 10 GHz, with an analyser's noise."""
    random, hertz = np.random.default_rng(1), np.linspace(2e6, 1e10, 5000)
    s, beside = 2j * np.pi * hertz[:, None, None], np.eye(8, k=1) + np.eye(8, k=-1)
    henries = 3.3e-7 * (np.diag(1 + 0.1 * random.random(8)) + 0.15 * beside + 0.03 * beside @ beside)
    farads = 1.2e-10 * (np.diag(1 + 0.1 * random.random(8)) - 0.08 * beside)
    series = s * henries + (3 + 2e-4 * np.sqrt(s)) * np.eye(8)
    squares, modes = np.linalg.eig(series @ (s * (s / 6e9) ** -0.008 * farads))
    gamma = np.sqrt(squares)[:, None, :]
    own, across = (
        50 * np.linalg.solve(series, (modes * part) @ np.linalg.inv(modes))
        for part in (gamma / np.tanh(0.2 * gamma), -gamma / np.sinh(0.2 * gamma))
    )
    admittance = np.block([[own, across], [across, own]])
    numbers = np.linalg.solve(np.eye(16) + admittance, np.eye(16) - admittance).view(float)
    numbers += 7e-5 * random.standard_normal(numbers.shape)
    with file.open("w") as out:
        out.write("# Hz S RI R 50\n")
        for frequency, matrix in zip(hertz, numbers, strict=True):
            out.write(f"{frequency:.0f} ")
            np.savetxt(out, matrix.reshape(-1, 8), "%.7e")


def large(macromod: str, folder: Path) -> None:
    """Print the time and the memory of the whole command on 16 ports."""
    bus(folder / "bus.s16p")
    start = time.perf_counter()
    child = subprocess.Popen([macromod, "fit", "linear", folder / "bus.s16p", "-o", folder])
    _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - start
    print(f"16 ports at 5,000 frequencies: status {status}, {seconds:.0f} s, {usage.ru_maxrss >> 10} MB")


def main(macromod: str, *names: str) -> None:
    """Compare the tools on each file."""
    warnings.simplefilter("ignore")
    own = [FIXTURES / "spectra" / "lowpass.s2p", Path(skrf.data.pwd) / "ring slot.s2p"]
    print(f"{'file':24} {'tool':10} {'rms error':9} {'largest gain':12}  order    fit/s   tran/s")
    with tempfile.TemporaryDirectory() as folder:
        for file in [Path(name) for name in names] or own:
            compare(macromod, file, Path(folder))
        if not names:
            large(macromod, Path(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
