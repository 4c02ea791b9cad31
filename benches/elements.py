"""Measure what each element of a model costs ngspice, for the cost model in src/equations/cost.rs.

Run it with `scripts/bench elements`. Each is added ten times to a hundred linear amplifiers.
"""

import tempfile
from pathlib import Path

from common import inverters, iteration_seconds

COUNT, COPIES, STEPS = 100, 10, 2000
AMPLIFIER = "g1 0 x 0 n 1e-4\nr1 x 0 1e8\nc1 x 0 4p\ng2 0 o x o 0.01\nry y 0 1"
TABLE = "-10,-1, -1,-0.5, -0.3,-0.2, -0.1,-0.1, 0.1,0.1, 0.3,0.2, 1,0.5, 10,1"
ELEMENTS = {
    "linear source": "g# 0 y x o 1e-3",
    "capacitor": "c# y 0 1e-15",
    "node and a source": "r# z# 0 1\ng# 0 z# x 0 1",
    "table of a node": f"b# 0 y I=pwl(V(x), {TABLE})",
    "table of two nodes": f"b# 0 y I=pwl(V(x,o), {TABLE})",
    "table of a sum of three": f"b# 0 y I=pwl(V(x)+0.5*V(o)+0.3*V(n), {TABLE})",
    "product": "b# 0 y I=0.3*V(x)*V(o)",
    "Gaussian": "b# 0 y I=0.3*exp(-V(x)*V(x))",
}


def nanoseconds(cards: str, folder: Path) -> float:
    """Return the time of one Newton iteration for one amplifier that also has these cards."""
    added = "\n".join(cards.replace("#", f"added{k}") for k in range(COPIES))
    deck = inverters(COUNT, STEPS, "{minus} {out} amp", 1)
    seconds, iterations = iteration_seconds(f".subckt amp n o\n{AMPLIFIER}\n{added}\n.ends\n{deck}", folder)
    return 1e9 * seconds / (iterations * COUNT)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        bare = nanoseconds("", Path(scratch))
        print(f"{'the amplifier and its loop':28}{bare:6.0f} ns")
        for name, text in ELEMENTS.items():
            print(f"{name:28}{(nanoseconds(text, Path(scratch)) - bare) / COPIES:6.0f} ns", flush=True)
