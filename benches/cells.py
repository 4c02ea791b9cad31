"""Compile each cell of a library as logic, and count those that agree with their transistors.

Run it with `scripts/bench cells CELLS MODELS VOLTS [EVERY]`. CELLS is the library's netlist, and MODELS a
file that defines its transistors. With EVERY, only every so many cells are taken. Pins are told by the
names that the open kits use.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean
from typing import NamedTuple

HIGH = re.compile(r"VPWR.*|VPB|KAPWR|LOWLVPWR|VDD|VNW")
LOW = re.compile(r"VGND|VNB|VSS|VPW")
OUTPUT = re.compile(r"X|Y|ZN?|Q_?N?|GCLK|COUT(_N)?|CO|SUM|HI|LO")
MOST_DELAY_ERROR = 15


class Result(NamedTuple):
    fate: str
    # The mean and the worst error of a recognised cell's delays, in per cent.
    errors: tuple[float, float] | None = None
    remark: str = ""


def role(pin: str, pins: list[str], volts: str) -> str:
    if HIGH.fullmatch(pin):
        return volts
    if LOW.fullmatch(pin):
        return "0"
    # An adder's sum may be called S, which is a multiplexer's select elsewhere.
    return "out" if OUTPUT.fullmatch(pin) or pin == "S" and "CO" in pins else "in"


def compiled(command: list[str], roles: list[str]) -> Result:
    if "out" not in roles or "in" not in roles:
        return Result("without a function")
    with tempfile.TemporaryDirectory() as folder:
        words = [*command, "--as", "logic", f"--pins={','.join(roles)}", "-j1", "-o", folder, "--json"]
        done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode:
        fate = "refused by the check" if "does not do what" in done.stderr else "not recognised"
        return Result(fate, remark=done.stderr.partition("error: ")[2].partition("\n")[0])
    logic = json.loads(done.stdout)["logic"]
    if logic["transistors"]:
        return Result("recognised in part", remark=f"{logic['transistors']} transistors stay")
    return Result("recognised", (logic["mean_delay_error"], logic["worst_delay_error"]))


def main(macromod: str, cells: str, models: str, volts: str, every: str = "1") -> None:
    text = Path(cells).read_text().replace("\n+", " ")
    headers = re.findall(r"(?im)^\.subckt (\S+) (.*)", text)[:: int(every)]

    def result(header: tuple[str, str]) -> Result:
        name, pins = header[0], header[1].split()
        command = [macromod, "compile", cells, "--include", models, "--subckt", name]
        found = compiled(command, [role(pin, pins, volts) for pin in pins])
        print(f"{name}: {found.fate} {found.errors or found.remark}", flush=True)
        return found

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(result, headers))
    print(*(f"{count} {fate}" for fate, count in Counter(own.fate for own in results).items()), sep="\n")
    errors = [own.errors for own in results if own.errors]
    for place, which in enumerate(("mean", "worst") if errors else ()):
        own = [pair[place] for pair in errors]
        close = sum(error <= MOST_DELAY_ERROR for error in own)
        spread = f"{mean(own):.1f} % on average and {max(own)} % at most"
        print(f"a cell's {which} delay error: {spread}; within {MOST_DELAY_ERROR} % in {close} cells")


if __name__ == "__main__":
    main(*sys.argv[1:])
