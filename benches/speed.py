"""Time circuits and each form of their models, from one instance to a thousand.

Run it with `scripts/bench speed [NETLIST SUBCKT]`, where those name a 741 with the pins of its
8-pin package. Each deck has as many time steps, over all its instances,
as any other, so a steady figure down a column is a cost that grows with the count. Times are those of
ngspice's transient alone, the least of three runs.
"""

import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from common import FIXTURES, OSDI_TOOLS, inverters, iteration_seconds, result

COUNTS = (1, 10, 100, 1000)
INSTANCE_STEPS = 60_000
LEAST_STEPS = 100
FORMS = ("circuit", "default", "lean", "compiled", "floor")


def drivers(count: int, steps: int) -> str:
    """Return a deck of drivers on one clock, each with its own load."""
    loads = "".join(f"x{k} i o{k} p 0 driver\nr{k} o{k} 0 200\nc{k} o{k} 0 5p\n" for k in range(count))
    return f"vp p 0 3.3\nvi i 0 pulse(0 3.3 1n 0.3n 0.3n 4.7n 10n)\n{loads}.tran 0.05n {0.05 * steps}n"


@dataclass
class Block:
    netlist: str
    name: str
    options: str
    deck: Callable[[int, int], str]
    floor: str


ONE_POLE = "g1 0 x p n 1e-4\nr1 x 0 1e8\nc1 x 0 {farads}\ng2 0 o x o 0.01"
BLOCKS = {
    "opamp": Block(
        "opamps/opamp.cir",
        "opamp",
        "--pins=in+,in-,out,2.5,-2.5",
        lambda count, steps: inverters(count, steps, "0 {minus} {out} p m opamp", 2.5),
        "p n o d s\n" + ONE_POLE.format(farads="4p"),
    ),
    "driver": Block(
        "drivers/pad.cir",
        "driver",
        "--as driver --pins=in,out,3.3,0",
        drivers,
        "i o d s\ng1 0 o i o 0.03",
    ),
}


def measure(macromod: str, label: str, block: Block, folder: Path) -> None:
    words = (macromod, "compile", FIXTURES / block.netlist, "--subckt", block.name, *block.options.split())
    result(*words, "-o", folder / "default")
    result(*words, "--lean", "--compiled", *OSDI_TOOLS, "-o", folder / "lean")
    files = (
        FIXTURES / block.netlist,
        folder / "default" / f"{block.name}.ngspice.lib",
        folder / "lean" / f"{block.name}.ngspice.lib",
        folder / "lean" / f"{block.name}.osdi.lib",
    )
    definitions = [*(f'.include "{file}"' for file in files), f".subckt {block.name} {block.floor}\n.ends"]
    for count in COUNTS:
        steps = max(INSTANCE_STEPS // count, LEAST_STEPS)
        deck = block.deck(count, steps)
        times = [iteration_seconds(f"{text}\n{deck}", folder)[0] / (count * steps) for text in definitions]
        cells = "".join(f"{1e6 * seconds:8.2f}{times[0] / seconds:6.1f}x" for seconds in times)
        print(f"{label:7}{count:6}{cells}", flush=True)


if __name__ == "__main__":
    print("Microseconds for one instance and time step, and the speed-up")
    print("block   count" + "".join(f"{form:>15}" for form in FORMS))
    if sys.argv[2:]:
        card = "a{k} {minus} 0 m b{k} {out} p c{k} " + sys.argv[3]
        BLOCKS["741"] = Block(
            str(Path(sys.argv[2]).resolve()),
            sys.argv[3],
            "--as opamp --pins=nc,in-,in+,-15,nc,out,15,nc",
            lambda count, steps: inverters(count, steps, card, 15),
            "a n p s b o d c\n" + ONE_POLE.format(farads="16p"),
        )
    for chosen, block in BLOCKS.items():
        with tempfile.TemporaryDirectory() as scratch:
            measure(sys.argv[1], chosen, block, Path(scratch))
