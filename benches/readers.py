"""Time macromod's readers beside spicelib and numpy, on files made for the purpose.

Run it with `scripts/bench readers`. Each figure is a whole process, the best of three runs.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SIGNALS = 40
RAW_BYTES = 1_000_000_000
CSV_ROWS = 3_000_000
BLOCK_ROWS = 50_000


def measure(*command: object) -> tuple[float, float]:
    """Return a command's least wall time in seconds and its peak memory in MB."""
    runs = []
    for _ in range(3):
        start = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"failed: {command}")
        runs.append((time.perf_counter() - start, usage.ru_maxrss / 1000))
    return min(runs)


def python(code: str, path: Path) -> tuple[float, float]:
    """Measure Python code that reads `path`, less the time of its first line, the imports."""
    seconds, megabytes = measure(sys.executable, "-c", f"import sys\n{code}", path)
    return seconds - measure(sys.executable, "-c", code.splitlines()[0])[0], megabytes


def block(first: int, rows: int, columns: int) -> np.ndarray:
    """Return rows of a time and some sines."""
    times = np.arange(first, first + rows) * 1e-9
    return np.column_stack([times] + [np.sin(times * 1e6 * k) for k in range(1, columns)])


def write_raw(path: Path, size: int) -> None:
    rows = size // (8 * SIGNALS) // 500 * 500
    variables = "".join(f"\t{k}\tv(n{k})\tvoltage\n" for k in range(1, SIGNALS))
    with path.open("wb") as file:
        file.write(
            "Title: bench\nDate: none\nCommand: ngspice\nPlotname: Transient Analysis\n"
            f"Flags: real\nNo. Variables: {SIGNALS}\nNo. Points: {rows}\n"
            f"Variables:\n\t0\ttime\ttime\n{variables}Binary:\n".encode()
        )
        for first in range(0, rows, 2500):
            file.write(block(first, min(2500, rows - first), SIGNALS).tobytes())


def write_csv(path: Path, rows: int) -> None:
    with path.open("w") as file:
        file.write("time,a,b,c\n")
        for first in range(0, rows, BLOCK_ROWS):
            np.savetxt(file, block(first, BLOCK_ROWS, 4), fmt="%.8e", delimiter=",")


def report(title: str, tenth: float, ours: tuple[float, float], theirs: tuple[float, float]) -> None:
    print(title)
    print(f"  macromod  {ours[0]:6.2f} s {ours[1]:6.0f} MB, {ours[0] / tenth:.1f} times a tenth's time")
    print(f"  the other {theirs[0]:6.2f} s {theirs[1]:6.0f} MB, {theirs[0] / ours[0]:.2f} times macromod's")


def main(macromod: str, folder: Path) -> None:
    raw, csv, out = folder / "big.raw", folder / "big.csv", folder / "out.csv"
    convert = (macromod, "convert", raw, "--signal", "n7", "-o", out)
    write_raw(raw, RAW_BYTES // 10)
    tenth = measure(*convert)[0]
    write_raw(raw, RAW_BYTES)
    spicelib = (
        "from spicelib import RawRead\n"
        "raw = RawRead(sys.argv[1], ['time', 'v(n7)'], verbose=False)\n"
        "assert len(raw.get_trace('v(n7)').get_wave()) == len(raw.get_trace('time').get_wave())"
    )
    title = f"One of {SIGNALS} signals from a 1 GB raw file: to CSV, against spicelib to memory"
    report(title, tenth, measure(*convert), python(spicelib, raw))

    write_csv(csv, CSV_ROWS // 10)
    tenth = measure(macromod, "inspect", csv)[0]
    write_csv(csv, CSV_ROWS)
    loadtxt = "import numpy\nnumpy.loadtxt(sys.argv[1], delimiter=',', skiprows=1)"
    title = f"A CSV file of {CSV_ROWS} rows and 4 columns, against numpy.loadtxt"
    report(title, tenth, measure(macromod, "inspect", csv), python(loadtxt, csv))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
