"""What the benchmarks share: running macromod, timing a command, and reading ngspice's results."""

import json
import os
import re
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

FIXTURES = Path(__file__).resolve().parent.parent / "fixtures"
TOOLS = FIXTURES.parent / ".tools" / "bin"
OSDI_TOOLS = ("--ngspice", TOOLS / "ngspice-osdi", "--openvaf", TOOLS / "openvaf-r")
LONG_RUN = 2.0
Array = NDArray[np.float64]


def run(*command: object, env: dict[str, str] | None = None) -> bytes:
    """Return a command's output. ngspice gets one thread, since idle ones spin."""
    words = [str(word) for word in command]
    everything = os.environ | {"OMP_THREAD_LIMIT": "1"} | (env or {})
    return subprocess.run(words, check=True, capture_output=True, env=everything).stdout


def result(*command: object) -> Any:  # noqa: ANN401 (JSON)
    """Return what a macromod command prints with --json."""
    return json.loads(run(*command, "--json"))


def seconds_of(*command: object, env: dict[str, str] | None = None) -> float:
    """Return the least of three runs' wall times, or that of one long run."""
    runs: list[float] = []
    while len(runs) < 3 and sum(runs) < LONG_RUN:
        start = time.perf_counter()
        run(*command, env=env)
        runs.append(time.perf_counter() - start)
    return min(runs)


def simulate(cards: str, folder: Path) -> tuple[float, Array]:
    """Return ngspice's seconds on a deck, and its axis and saved signals as rows."""
    deck, raw = folder / "deck.cir", folder / "raw"
    deck.write_text(f"bench\n{cards}\n.end\n")
    seconds = seconds_of("ngspice", "-n", "-b", "-r", raw, deck)
    header, _, body = raw.read_bytes().partition(b"Binary:\n")
    width = int(header.partition(b"No. Variables:")[2].split()[0])
    return seconds, np.frombuffer(body).reshape(-1, width).T


def inverters(count: int, steps: int, nodes: str, supply: float) -> str:
    """Return a deck of inverting amplifiers on one sine. `nodes` ends each instance's card."""
    stage = "ri{k} i n{k} 50k\nrf{k} n{k} o{k} 50k\ncf{k} n{k} o{k} 10p\ncl{k} o{k} 0 15p\nx{k} {own}\n"
    stages = (stage.format(k=k, own=nodes.format(k=k, minus=f"n{k}", out=f"o{k}")) for k in range(count))
    sources = f"vp p 0 {supply}\nvm m 0 {-supply}\nvi i 0 sin(0 1 20k)"
    return f"{sources}\n{''.join(stages)}.tran 20n {20 * steps}n"


def iteration_seconds(cards: str, folder: Path) -> tuple[float, float]:
    """Return the least time of three transients without their start, and their Newton iterations."""
    deck = folder / "deck.cir"
    deck.write_text(f"bench\n{cards}\n.save v(i)\n.options acct\n.end\n")
    logs = [run(TOOLS / "ngspice-osdi", "-n", "-b", "-r", folder / "raw", deck).decode() for _ in range(3)]
    seconds, iterations = (
        min(float(re.findall(rf"{label} = (\S+)", log)[0]) for log in logs)
        for label in ("Transient analysis time", "Transient iterations")
    )
    return seconds, iterations
