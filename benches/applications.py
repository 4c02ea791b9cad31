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
    "opamp": "in+,in-,out,2.5,-2.5",
    "folded": "in+,in-,out,-100uA,2,0",
    "bipolar": "18,in-,in+,-18,out",
    "rail": "in+,in-,out,3.3,0",
    "weak_sink": "in+,in-,out,12,0",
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


def main(macromod: str, wanted: int, flags: list[str], folder: Path) -> int:
    total: Counter[str] = Counter()
    print("op amp     compile s  verdict  tried   good broken   void  worst rms %")
    for name, pins in OPAMPS.items():
        netlist, start = FIXTURES / "opamps" / f"{name}.cir", time.perf_counter()
        verdict = judged(macromod, "compile", netlist, f"--pins={pins}", *flags, "-o", folder)["verdict"]
        seconds, worst, seed = time.perf_counter() - start, 0.0, FIRST_SEED
        own: Counter[str] = Counter()
        while own["tried"] * len(OPAMPS) < wanted:
            model = folder / f"{name}.model.json"
            search = judged(macromod, "verify", model, "--against", netlist, "--seed", seed)["search"]
            own.update({count: search[count] for count in COUNTS})
            scores = [draw["score"] for draw in search["worst"]]
            worst = max([worst, *(score["waveform"]["rms"] for score in scores if "waveform" in score)])
            seed += 1
        total.update(own)
        counts = "".join(f"{own[count]:7}" for count in COUNTS)
        print(f"{name:10} {seconds:9.0f}  {verdict:7}{counts}  {worst:11.1f}", flush=True)
    print(f"{'all':29}" + "".join(f"{total[count]:7}" for count in COUNTS))
    return 1 if total["broken"] else 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 1000, sys.argv[3:], Path(scratch)))
