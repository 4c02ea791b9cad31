"""Compile the fixtures' op amps, and try each model in circuits that its compile never drew.

Run it with `scripts/bench applications [COUNT [--lean]]`. It goes on until COUNT circuits (1,000) have
been judged, and fails if any model is broken in one. What a lean model leaves out is run too, and counts
if it is broken.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

from common import FIXTURES

OPAMPS = {
    "opamps/opamp": "--pins=in+,in-,out,2.5,-2.5",
    "opamps/folded": "--pins=in+,in-,out,-100uA,2,0",
    "opamps/bipolar": "--pins=18,in-,in+,-18,out",
    "opamps/rail": "--pins=in+,in-,out,3.3,0",
    "opamps/weak_sink": "--pins=in+,in-,out,12,0",
}
COUNTS = ("tried", "good", "broken", "void")
FIRST_SEED = 100
OVER_LIMIT = 3


def judged(*command: object) -> Any:  # noqa: ANN401 (JSON)
    """Return a command's result, even where a model did not converge."""
    done = subprocess.run([*map(str, command), "--json"], check=False, stdout=subprocess.PIPE)
    if done.returncode != OVER_LIMIT:
        done.check_returncode()
    return json.loads(done.stdout)


def search(macromod: str, parts: dict[str, str], wanted: int, flags: list[str], folder: Path) -> int:
    """Try each fixture with its flags, until all have had `wanted` circuits; return 1 if any broke."""
    total: Counter[str] = Counter()
    print("fixture            compile s  verdict  tried   good broken   void  worst rms %")
    for part, own_flags in parts.items():
        netlist, name, start = FIXTURES / f"{part}.cir", Path(part).name, time.perf_counter()
        verdict = judged(macromod, "compile", netlist, *own_flags.split(), *flags, "-o", folder)["verdict"]
        seconds, worst, seed = time.perf_counter() - start, 0.0, FIRST_SEED
        own: Counter[str] = Counter()
        while own["tried"] * len(parts) < wanted:
            model = folder / f"{name}.model.json"
            found = judged(macromod, "verify", model, "--against", netlist, "--seed", seed)["search"]
            own.update({count: found[count] for count in COUNTS})
            scores = [draw["score"] for draw in found["worst"]]
            worst = max([worst, *(score["waveform"]["rms"] for score in scores if "waveform" in score)])
            seed += 1
        total.update(own)
        counts = "".join(f"{own[count]:7}" for count in COUNTS)
        print(f"{name:18} {seconds:9.0f}  {verdict:7}{counts}  {worst:11.1f}", flush=True)
    print(f"{'all':37}" + "".join(f"{total[count]:7}" for count in COUNTS))
    return 1 if total["broken"] else 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        count = int(sys.argv[2]) if sys.argv[2:] else 1000
        sys.exit(search(sys.argv[1], OPAMPS, count, sys.argv[3:], Path(scratch)))
