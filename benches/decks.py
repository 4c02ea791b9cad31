"""Time `macromod swap` on whole decks, and say after how many runs it has paid for itself.

Run it with `scripts/bench decks [PART...]`. A PART is front_end or filter_bank, with _compiled after it for
the compiled forms; the default is all four. `scaling` times reading and reducing flat decks of growing size,
and finding the logic in shift registers of growing length.
"""

import os
import subprocess
import sys
import tempfile
from math import ceil
from pathlib import Path

from common import FIXTURES, OSDI_TOOLS, result

DECKS = {"front_end": ("v(f3)", "v(o)"), "filter_bank": ("v(o1)", "v(o7)", "v(sum)")}
TRANSISTORS_A_BIT = 30


def extraction(size: int) -> str:
    """Return a flat deck of about so many elements: two-fingered inverters, and wires of ten sections."""
    lines = ["extraction", f'.lib "{FIXTURES}/kit/process.lib" typical']
    lines += ["vdd vdd 0 1.8", "vi n0_0 0 pulse(0 1.8 1n)"]
    for k in range(size // 25):
        for finger in "ab":
            lines.append(f"xn{k}{finger} n{k + 1}_0 n{k}_10 0 0 nfet w=0.5")
            lines.append(f"xp{k}{finger} n{k + 1}_0 n{k}_10 vdd vdd pfet")
        for part in range(10):
            lines.append(f"r{k}_{part} n{k}_{part} n{k}_{part + 1} 4.7")
            lines.append(f"c{k}_{part} n{k}_{part + 1} 0 0.1f")
        lines.append(f"cc{k} n{k}_5 n{k // 2}_7 0.05f")
    return "\n".join([*lines, ".tran 0.1n 10n\n.end\n"])


def register(size: int) -> str:
    """Return a shift register of about so many transistors, with a gate between its flip-flops."""
    lines = ["register", f'.lib "{FIXTURES}/kit/process.lib" typical', f'.include "{FIXTURES}/kit/cells.cir"']
    lines += ["vdd vdd 0 1.8", "vr rn 0 1.8", "vi n0_0 0 0", "vc clk 0 pulse(0 1.8 1n 0.1n 0.1n 2n 4n)"]
    for k in range(size // TRANSISTORS_A_BIT):
        lines += [f"xg{k} n{k}_0 n{k // 2}_0 d{k} vdd 0 nand", f"xf{k} d{k} clk rn n{k + 1}_0 vdd 0 dff"]
    return "\n".join([*lines, ".tran 0.1n 10n\n.end\n"])


def scaling(macromod: str) -> None:
    """Print the CPU time and the memory up to the triage's note, when the deck has been read and reduced."""
    decks = [(extraction, "elements", size) for size in (100_000, 300_000, 1_000_000)]
    decks += [(register, "transistors of logic", size) for size in (10_000, 30_000, 100_000)]
    for write, unit, size in decks:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "deck.cir").write_text(write(size))
            command = [macromod, "swap", "deck.cir", "--probe", "v(n1_0)", "-o", "out"]
            child = subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True)
            note = child.stderr.readline() if child.stderr else ""
            child.terminate()
            usage = os.wait4(child.pid, 0)[2]
        if "the time goes to" not in note:
            sys.exit(note)
        seconds, gigabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20
        print(f"{size:9} {unit:20} {seconds:5.1f} s {gigabytes:5.2f} GB", flush=True)


def main(macromod: str, *parts: str) -> None:
    if parts == ("scaling",):
        scaling(macromod)
        return
    print(f"{'deck':22} {'original':>9} {'speed-up':>9} {'error':>8} {'swap':>7} {'pays after':>11}")
    for part in parts or [name + form for name in DECKS for form in ("", "_compiled")]:
        name = part.removesuffix("_compiled")
        flags = ("--compiled", *OSDI_TOOLS) if name != part else ()
        with tempfile.TemporaryDirectory() as folder:
            deck = FIXTURES / "decks" / f"{name}.cir"
            found = result(macromod, "swap", deck, "--probe", *DECKS[name], *flags, "-o", Path(folder))
        if found["speed_up"] is None:
            print(f"{part:22} nothing was swapped:", *(block["left"] for block in found["blocks"]))
            continue
        saved = found["deck_seconds"] * (1 - 1 / found["speed_up"])
        print(
            f"{part:22} {found['deck_seconds']:7.1f} s {found['speed_up']:9.1f} {found['rms_error']:6.2f} %",
            f"{found['seconds']:5.0f} s {ceil(found['seconds'] / saved):6} runs",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
