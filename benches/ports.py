"""Error, edge timing and ngspice time of a driver's model against its number of Gaussians.

Run it with `scripts/bench ports`. The bench is a 127-bit PRBS into an open line.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from common import FIXTURES, Array, result, seconds_of, simulate

CIRCUIT = FIXTURES / "drivers" / "pad.cir"
BIT, EDGE, SUPPLY = 5e-9, 0.3e-9, 3.3


def bench() -> str:
    register, level, corners = 0x7F, 0.0, ["0 0"]
    for k in range(1, 128):
        register = (register << 1 | (register >> 6 ^ register >> 5) & 1) & 0x7F
        corners += [f"{k * BIT:.5g} {level}", f"{k * BIT + EDGE:.5g} {SUPPLY * (register & 1)}"]
        level = SUPPLY * (register & 1)
    source = "\n+ ".join(corners)
    return (
        f"vdd vdd 0 {SUPPLY}\nvi i 0 pwl({source})\nx1 i p vdd 0 driver\n"
        f"t1 p 0 o 0 z0=60 td=1.25n rel=10\ncl o 0 2p\n.save v(o)\n.tran 20p {129 * BIT}"
    )


def edges(wave: Array) -> Array:
    time, over = wave[0], wave[1] - SUPPLY / 2
    k = np.flatnonzero(np.diff(over > 0))
    return np.asarray(time[k] - over[k] * (time[k + 1] - time[k]) / (over[k + 1] - over[k]))


def main(macromod: str, folder: Path) -> None:
    circuit_seconds, truth = simulate(f'.include "{CIRCUIT}"\n{bench()}', folder)
    grid = np.linspace(0, truth[0][-1], 200_000)
    wanted = np.interp(grid, truth[0], truth[1])
    print(f"The circuit takes {circuit_seconds:.2f} s\nGaussians  rms %  worst edge ps  ngspice s  speed-up")
    for bases in (0, 1, 2, 4, 8, 16):
        flags = ("--subckt", "driver", "--as", "driver", f"--pins=in,out,{SUPPLY},0", "--bases", bases)
        result(macromod, "compile", CIRCUIT, *flags, "-o", folder)
        seconds, found = simulate(f'.include "{folder}/driver.ngspice.lib"\n{bench()}', folder)
        error = 100 * np.sqrt(np.mean((np.interp(grid, found[0], found[1]) - wanted) ** 2)) / np.ptp(wanted)
        late = 1e12 * np.abs(edges(found) - edges(truth)).max()
        print(
            f"{bases:9}  {error:5.2f}  {late:13.1f}  {seconds:9.2f}  {circuit_seconds / seconds:8.1f}",
            flush=True,
        )

    low, high, *loads = (
        FIXTURES / "ports" / f"nand_{n}.csv" for n in ("low", "high", "to_ground", "to_supply")
    )
    signals = ("--input", "CH1", "--output", "CH2", "--far-end", "CH3", "--series", 50, "--bases", 8)
    command = (macromod, "fit", "port", "--low", low, "--high", high, "--switching", *loads, *signals)
    # With no PATH there is no ngspice, so nothing is verified.
    seconds = seconds_of(*command, "-o", folder, env={"PATH": ""})
    print(f"A fit from records, with no simulation: {seconds:.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
