"""Time `macromod swap` on whole decks, and say after how many runs it has paid for itself.

Run it with `scripts/bench decks [PART...]`. A PART is front_end or filter_bank, with _compiled after it for
the compiled forms; the default is all four.
"""

import sys
import tempfile
from math import ceil
from pathlib import Path

from common import FIXTURES, OSDI_TOOLS, result

DECKS = {"front_end": ("v(f3)", "v(o)"), "filter_bank": ("v(o1)", "v(o7)", "v(sum)")}


def main(macromod: str, *parts: str) -> None:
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
