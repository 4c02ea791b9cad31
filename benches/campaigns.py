"""Time fault campaigns with models against the transistor level, and a build with nothing to do.

Run it with `scripts/bench campaigns [DECK PROBE]`. A deck of your own must use the op amp of
fixtures/opamps/opamp.cir. Of the twelve op amps' faults, only one instance's are run.
"""

import sys
import tempfile
from itertools import product
from pathlib import Path

from common import FIXTURES, OSDI_TOOLS, result, seconds_of

BLOCK = ("--subckt", "opamp", "--as", "opamp", "--pins=in+,in-,out,2.5,-2.5")


def main(macromod: str, own: list[str], folder: Path) -> None:
    benches = FIXTURES / "benches"
    three = (own[0], "--probe", own[1]) if own else (benches / "lowpass.cir", "--probe", "v(out)")
    twelve = (benches / "cascade.cir", "--probe", "v(out)", "--only", "xb.x2:")
    forms: dict[str, tuple[object, ...]] = {"default": (), "compiled": ("--compiled", *OSDI_TOOLS)}
    forms["lean, compiled"] = ("--lean", *forms["compiled"])
    print("model           op amps  faults  same verdict %  simulations s  speed-up  model s")
    for (form, flags), (count, words) in product(forms.items(), ((3, three), (12, twelve))):
        found = result(macromod, "faults", *words, *BLOCK, *flags, "--check", "-o", folder / form)
        row = "{faults:6}  {agreement:14.1f}  {seconds:13.1f}  {speed_up:8.2f}  {model_seconds:7.1f}"
        print(f"{form:16}{count:7}  {row.format(**found)}", flush=True)
    build = (macromod, "build", FIXTURES / "library" / "macromod.toml", "-o", folder / "library")
    result(*build)
    print(f"A build with nothing changed: {seconds_of(*build, '--ngspice', 'absent'):.3f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], sys.argv[2:], Path(scratch))
