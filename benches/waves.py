"""Knots, error and ngspice time of periodic sources, after Table 1 of the OWBM paper.

Run it with `scripts/bench waves ECG.csv EEG.csv`. The ECG is MIT-BIH record 100, with its lead
MLII against seconds; the EEG is any one channel, of which two seconds are taken.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from common import result, seconds_of

TOLERANCE = "2%"
SIMULATED_SECONDS = 20


class Bench:
    def __init__(self, macromod: str, folder: Path) -> None:
        self.macromod, self.folder = macromod, folder

    def wave(self, *words: object) -> Any:  # noqa: ANN401 (JSON)
        flags = ("--tolerance", TOLERANCE, "--name", "gen", "-o", self.folder)
        return result(self.macromod, "wave", *words, *flags)

    def simulate(self, period: float, stop: float, cards: str = "") -> float:
        """Time the last source that was made, or else `cards`."""
        cards = cards or f'.include "{self.folder / "gen.ngspice.lib"}"\nx1 o 0 gen'
        deck = self.folder / "deck.cir"
        deck.write_text(f"bench\n{cards}\nr1 o 0 1k\n.save v(o)\n.tran {period / 200} {stop}\n.end\n")
        return seconds_of("ngspice", "-n", "-b", "-r", self.folder / "raw", deck)

    def unrolled(self, period: float, periods: int) -> str:
        """Return the last source's knots as one PWL source that lists every period."""
        knots = json.loads((self.folder / "gen.model.json").read_text())["body"]["periodic"]["knots"]
        points = (f"+ {k * period + t:.10g} {v}" for k in range(periods + 1) for t, v in knots)
        return "v1 o 0 pwl(\n" + "\n".join(points) + ")"

    def knots(self, records: dict[str, list[object]]) -> None:
        print(f"OWBM at a tolerance of {TOLERANCE}, simulated for {SIMULATED_SECONDS} s")
        print("record  rule     knots  peak %  rms %  ngspice s")
        for name, words in records.items():
            for rule in ("uniform", "paper", "optimal"):
                made = self.wave(*words, "--style", "owbm", "--knots", rule)
                score = made["checks"][-1]["score"]["waveform"]
                seconds = self.simulate(made["period"], SIMULATED_SECONDS)
                row = f"{made['knots']:5}  {score['peak']:6.2f}  {score['rms']:5.2f}  {seconds:9.2f}"
                print(f"{name:7} {rule:8} {row}", flush=True)

    def styles(self, words: list[object]) -> None:
        lengths = (10, 100, 1000)
        print(f"\nngspice seconds for the ECG over {lengths} periods")
        for style in ("owbm", "rwbm", "hats", "unrolled"):
            made = self.wave(*words, "--style", "hats" if style == "unrolled" else style)
            period = made["period"]
            cards = [self.unrolled(period, count) if style == "unrolled" else "" for count in lengths]
            times = [self.simulate(period, n * period, text) for n, text in zip(lengths, cards, strict=True)]
            print(f"{style:9} {made['knots']:3} knots", *(f"{t:7.2f}" for t in times), flush=True)

    def long_records(self) -> None:
        print("\nSeconds for a million samples, read, fitted, verified and written")
        t = np.arange(1_000_000) * 1e-6
        noise = np.random.default_rng(1).normal(0, 0.003, t.size)
        path = self.folder / "long.csv"
        for name, y in (("50 cycles", np.sin(314.16 * t) ** 3), ("no period", np.sin(20 * t * t))):
            np.savetxt(path, np.column_stack([t, y + noise]), fmt="%.7g", delimiter=",", header="time,y")
            command = (self.macromod, "wave", path, "--tolerance", TOLERANCE, "-o", self.folder)
            print(f"{name} {seconds_of(*command):.2f}", flush=True)


def main(macromod: str, ecg: str, eeg: str, folder: Path) -> None:
    sine = folder / "sine.csv"
    times = np.arange(71) / 70
    np.savetxt(sine, np.column_stack([times, np.sin(2 * np.pi * times)]), delimiter=",", header="time,y")
    beat: list[object] = [ecg, "--signal", "MLII", "--from", 0.7639, "--period", 0.8]
    bench = Bench(macromod, folder)
    bench.knots({"ECG": beat, "EEG": [eeg, "--to", 2], "sine": [sine, "--period", 1]})
    bench.styles(beat)
    bench.long_records()


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], sys.argv[2], sys.argv[3], Path(scratch))
