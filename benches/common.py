"""What the benchmarks share: running macromod, timing a command, and reading ngspice's results."""

import json
import os
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

FIXTURES = Path(__file__).resolve().parent.parent / "fixtures"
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
