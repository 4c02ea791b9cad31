"""Test error, fit time and memory of black-box fits, beside SysIdentPy and jax-sysid; and scaling.

Run it with `scripts/bench systems FOLDER [PART...]`. FOLDER has silverbox_snls80mv.csv,
wiener_hammerstein_2009.csv, cascaded_tanks_train.csv and cascaded_tanks_test.csv, each with the
columns time, u and y. A PART is silverbox, wiener, tanks or scaling; the default is all.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from common import result, seconds_of

MOST_SECONDS = 240
SIGNALS = ("--input", "u", "--output", "y", "--name", "box")
# For each: SysIdentPy's lags and jax-sysid's states, and the file and rows to train on and then to test on.
RECORDS = {
    "silverbox": (
        (2, 4),
        [("silverbox_snls80mv", *rows) for rows in ((40650, 105712), (105712, 127400), (100, 32100))],
    ),
    "wiener": ((6, 6), [("wiener_hammerstein_2009", *rows) for rows in ((5200, 105200), (105200, 184000))]),
    "tanks": ((2, 2), [("cascaded_tanks_train", 0, 1024), ("cascaded_tanks_test", 0, 1024)]),
}


def measured(*command: object, path: str = "") -> tuple[str, float, float]:
    """Return a command's output, its seconds and its peak MB. With no PATH, macromod finds no ngspice."""
    start = time.perf_counter()
    words, env = [str(word) for word in command], os.environ | {"PATH": path}
    with subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=env, text=True
    ) as child:
        limit = threading.Timer(MOST_SECONDS, child.kill)
        limit.start()
        printed = child.stdout.read() if child.stdout else ""
        limit.cancel()
        if time.perf_counter() - start >= MOST_SECONDS:
            raise TimeoutError(words)
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {words}")
    return printed, time.perf_counter() - start, usage.ru_maxrss / 1000


def compare(macromod: str, data: Path, name: str, folder: Path) -> None:
    orders, parts = RECORDS[name]
    files = [folder / f"part{k}.csv" for k in range(len(parts))]
    for file, (source, first, end) in zip(files, parts, strict=True):
        header, *rows = (data / f"{source}.csv").read_text().splitlines(keepends=True)
        file.write_text(header + "".join(rows[first:end]))

    def report(tool: str, seconds: float, megabytes: float, errors: list[float]) -> None:
        print(
            f"{name:10} {tool:11} {seconds:7.1f} s {megabytes:6.0f} MB",
            *(f"{1e3 * e:9.3f} mV" for e in errors),
            flush=True,
        )

    for family in ("mmgsd", "rbf"):
        _, seconds, megabytes = measured(macromod, "fit", family, files[0], *SIGNALS, "-o", folder)
        run = (
            macromod,
            "simulate",
            folder / "box.model.json",
            "--start-rows",
            50,
            "-o",
            folder / "found.csv",
        )
        report(family, seconds, megabytes, [result(*run, test)["rms_error"] for test in files[1:]])
    for toolbox, order in zip(("sysidentpy", "jax-sysid"), orders, strict=True):
        script = Path(__file__).with_name("toolboxes.py")
        try:
            printed, _, megabytes = measured(
                sys.executable, "-B", script, toolbox, order, *files, path=os.environ["PATH"]
            )
        except TimeoutError:
            print(f"{name:10} {toolbox:11} stopped after {MOST_SECONDS} s", flush=True)
            continue
        seconds, *errors = map(float, printed.splitlines()[-1].split())
        report(toolbox, seconds, megabytes, errors)


def scaling(macromod: str, folder: Path) -> None:
    """Fit and run a saturation between two resonant filters."""
    random, rows = np.random.default_rng(1), 1_000_000
    s = 2j * np.pi * np.fft.rfftfreq(rows)
    u = np.fft.irfft(np.fft.rfft(random.normal(size=rows)) * (np.abs(s) < 0.6))
    inner = np.tanh(2 * np.fft.irfft(np.fft.rfft(u) / ((s / 0.3) ** 2 + s / 0.3 + 1)))
    y = np.fft.irfft(np.fft.rfft(inner) / ((s / 0.2) ** 2 + 0.6 * s / 0.2 + 1)) + random.normal(
        0, 0.002, rows
    )
    table, path = np.column_stack([np.arange(rows) * 1e-6, u, y]), folder / "long.csv"
    for count in (100_000, rows):
        np.savetxt(path, table[:count], fmt="%.7g", delimiter=",", header="time,u,y", comments="")
        printed, seconds, megabytes = measured(macromod, "fit", "mmgsd", path, *SIGNALS, "-o", folder)
        print(f"{count:9} rows {seconds:6.1f} s {megabytes:5.0f} MB  {printed.splitlines()[0]}", flush=True)
    measured(macromod, "fit", "mmgsd", path, *SIGNALS, "--to", 0.02, "--order", 4, "--maps", 1, "-o", folder)
    seconds = seconds_of(macromod, "simulate", folder / "box.model.json", path, "-o", folder / "found.csv")
    print(
        f"simulate, four states, with reading and writing: {rows / seconds / 1e6:.1f} million rows a second"
    )


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[3:] or [*RECORDS, "scaling"]:
            if part == "scaling":
                scaling(sys.argv[1], Path(scratch))
            else:
                compare(sys.argv[1], Path(sys.argv[2]), part, Path(scratch))
