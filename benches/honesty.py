"""Count how often a black box that is called good is far worse on a fresh record than it stated.

Run it with `scripts/bench honesty [COUNT [FIRST_SEED]]`. Each seed draws a kind of system, its values, a kind
of input and a level of noise. The fresh record has the same kind of input, and is run as a user would: from
the operating point, or from its first 50 rows if the model has an integrator.
"""

import json
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from math import tanh
from pathlib import Path

import numpy as np

from common import Array, run

FLATTERY = 3
PARTS = 6
Random = np.random.Generator
# From two states and the input: their rates for a row, and the output.
System = Callable[[float, float, float], tuple[float, float, float]]


def systems(random: Random) -> dict[str, System]:
    w, damping, bend = random.uniform(0.08, 0.4), random.uniform(0.15, 0.8), random.uniform(0.5, 2)
    slow, gap = random.uniform(0.004, 0.02), random.uniform(0.1, 0.5)

    def sharp(x: float) -> float:
        return max(x, 0.2 * x)

    def drag(z: float) -> float:
        return PARTS * (z - max(-gap, min(gap, z)))

    return {
        "resonance": lambda x, v, u: (w * v, w * (u - x - 2 * damping * v), x),
        "Wiener": lambda x, v, u: (w * v, w * (u - x - 2 * damping * v), tanh(bend * x)),
        "Hammerstein": lambda x, v, u: (w * v, w * (sharp(u) - x - 2 * damping * v), x),
        "two filters": lambda x, v, u: (w * (u - x), 0.6 * w * (tanh(bend * x) - v), v),
        "Duffing": lambda x, v, u: (w * v, w * (u - x - 0.2 * bend * x**3 - 2 * damping * v), x),
        "slew limit": lambda x, v, u: (w * tanh(bend * (u - x)), 0, x),
        "self-heating": lambda x, v, u: (w * (u - x), slow * (u * u - v), x + 0.3 * v),
        "storage": lambda x, v, u: (slow * (u - 0.1), w * (u - v), tanh(0.2 * x) + 0.1 * x + 0.1 * v),
        "motion": lambda x, v, u: (slow * v, w * (u - v - gap * tanh(8 * v)), x),
        "backlash": lambda x, v, u: (drag(u - x), w * (x - v), v),
    }


def stimulus(kind: int, rows: int, random: Random) -> Array:
    """Return smooth noise, steps, or noise with a long silence in it."""
    smooth = np.convolve(random.normal(size=rows + 15), np.hanning(16), "valid")
    steps = np.repeat(random.uniform(-1.7, 1.7, rows), random.integers(8, 70, rows))[:rows]
    values: Array = steps if kind == 1 else smooth / smooth.std()
    if kind == 2:
        start = random.integers(rows // 2)
        values[start : start + rows // 2] = 0
    return values * np.minimum(1, np.arange(rows) / 10)


def respond(system: System, inputs: Array) -> Array:
    x, v, outputs = 0.0, 0.0, []
    for first, last in zip(inputs.tolist(), [*inputs.tolist()[1:], 0.0], strict=True):
        outputs.append(system(x, v, first)[2])
        for part in range(PARTS):
            dx, dv, _ = system(x, v, first + (last - first) * part / PARTS)
            middle = first + (last - first) * (part + 0.5) / PARTS
            dx, dv, _ = system(x + dx / PARTS / 2, v + dv / PARTS / 2, middle)
            x, v = x + dx / PARTS, v + dv / PARTS
    return np.array(outputs)


def trial(macromod: str, seed: int) -> tuple[str, str, float]:
    """Return the kind of system, the verdict, and the fresh record's error over the stated one."""
    random = np.random.default_rng(seed)
    all_systems = list(systems(random).items())
    name, system = all_systems[seed % len(all_systems)]
    kind, rows = int(random.integers(3)), int(random.integers(1000, 3000))
    noise = 10 ** random.uniform(-3, -1.6)
    count = 1 + int(random.integers(4) == 0) * 2
    with tempfile.TemporaryDirectory() as folder:
        *fitted, fresh = files = [Path(folder, f"{k}.csv") for k in range(count + 1)]
        spread = 0.0
        for file in files:
            inputs = stimulus(kind, rows, random)
            outputs = respond(system, inputs)
            spread = spread or float(outputs.std())
            table = [np.arange(rows) * 1e-3, inputs, outputs + random.normal(0, noise * spread, rows)]
            np.savetxt(file, np.column_stack(table), delimiter=",", header="time (s),u,y", comments="")
        words = ("--input", "u", "--output", "y", "--name", "box", "-j", 1, "--json", "-o", folder)
        made = json.loads(run(macromod, "fit", "mmgsd", *fitted, *words, env={"PATH": ""}))
        model = Path(folder, "box.model.json")
        start = ("--start-rows", 50 * ('"integrator"' in model.read_text()))
        output = Path(folder, "y.csv")
        found = json.loads(run(macromod, "simulate", model, fresh, *start, "--json", "-o", output))
    return name, made["verdict"], found["rms_error"] / made["rms_error"]


def main(macromod: str, count: int = 100, first: int = 0) -> None:
    seeds = range(first, first + count)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda seed: trial(macromod, seed), seeds))
    for name in dict.fromkeys(result[0] for result in results):
        own = [result for result in results if result[0] == name]
        worst = max((ratio for _, verdict, ratio in own if verdict == "good"), default=0)
        print(f"{name:13} worst good one: {worst:5.1f} times  {dict(Counter(result[1] for result in own))}")
    good = {seed: own[2] for seed, own in zip(seeds, results, strict=True) if own[1] == "good"}
    misled = [seed for seed, ratio in good.items() if ratio > FLATTERY]
    print(f"{len(good)} of {count} are good; seeds with over {FLATTERY} times the stated error: {misled}")


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
