"""The time of one transistor in one Newton iteration: fitted, BSIM4, level 1 and an empty device."""

import re
import resource
import sys
import tempfile
from pathlib import Path

from common import FIXTURES, OSDI_TOOLS, TOOLS, result, run

STAGES = 200
EMPTY = """`include "disciplines.vams"
module empty(d, g, s, b);
  inout d, g, s, b; electrical d, g, s, b;
  analog begin
    I(d, s) <+ 1e-4*(V(d, s) + V(g, b));
    I(g, b) <+ ddt(1e-15*V(g, b)); I(d, b) <+ ddt(1e-15*V(d, b)); I(s, b) <+ ddt(1e-15*V(s, b));
  end
endmodule
"""


def deck() -> str:
    """Return source followers whose loads differ, so that no two devices merge."""
    lines = ["followers", f'.lib "{FIXTURES}/kit/process.lib" typical', "vdd vdd 0 1.8"]
    lines += ["vi i 0 sin(1.2 0.5 1meg)"]
    for k in range(STAGES):
        lines += [f"x{k} vdd i o{k} 0 nfet w=2 l=0.5", f"r{k} o{k} 0 {20 + k}k"]
    return "\n".join([*lines, ".save v(o0)", ".tran 2n 6u", ".end\n"])


def load_microseconds(text: str, folder: Path) -> tuple[float, int]:
    """Return the least time that ngspice takes to load one stage, and its iterations."""
    (folder / "timed.cir").write_text(text.replace("\n.end\n", "\n.option acct\n.end\n"))
    command = (TOOLS / "ngspice-osdi", "-n", "-b", "-r", folder / "raw", folder / "timed.cir")
    logs = [run(*command).decode() for _ in range(5)]
    seconds = min(float(re.findall(r"Transient load time = (\S+)", log)[0]) for log in logs)
    iterations = int(re.findall(r"Transient iterations = (\d+)", logs[0])[0])
    return 1e6 * seconds / iterations / STAGES, iterations


def cpu_seconds(*command: object) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    result(*command)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def fit_seconds(macromod: str, folder: Path) -> float:
    """Return what each further kind of transistor adds to a compile that runs no OpenVAF."""
    times = []
    for kinds in (1, 11):
        devices = "".join(f"x{k} vdd i o vss nfet w={1 + k} l=0.5\n" for k in range(kinds))
        part = f".subckt part i o vdd vss\n{devices}r1 o vss 20k\n.ends\n"
        (folder / "part.cir").write_text(f'part\n.lib "{FIXTURES}/kit/process.lib" typical\n{part}')
        words = ("--subckt", "part", "--as", "reduced", "--pins=in,out,1.8,0", "-o", folder / "part")
        times.append(cpu_seconds(macromod, "compile", folder / "part.cir", *words))
    return (times[1] - times[0]) / 10


def main(macromod: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "deck.cir").write_text(deck())
        forms = {}
        for form, flags in (("reduced BSIM4", ()), ("fitted", OSDI_TOOLS)):
            result(macromod, "swap", folder / "deck.cir", *flags, "-o", folder / form.split()[0])
            forms[form] = (folder / form.split()[0] / "deck.fast.cir").read_text()
        (folder / "empty.va").write_text(EMPTY)
        run(TOOLS / "openvaf-r", folder / "empty.va", "-o", folder / "empty.osdi")
        loading = f".control\npre_osdi {folder}/empty.osdi\n.endc\n"
        for form, card, model in (
            ("level 1", r"m\1 \2 own w=2u l=0.5u", ".model own nmos vto=0.45 kp=2e-4 tox=4n cgso=3e-10\n"),
            ("empty OSDI device", r"n\1 \2 own", f".model own empty\n{loading}"),
            ("resistors alone", "", ""),
        ):
            text = re.sub(r"(?m)^x(\d+) (.*) nfet .*", card, deck())
            forms[form] = re.sub(r"(?m)^\.lib.*\n", model, text)
        times = {form: load_microseconds(text, folder) for form, text in forms.items()}
        rest = times.pop("resistors alone")[0]
        print(f"{'device':18} {'us':>6} {'of BSIM4':>9} {'iterations':>11}")
        for form, (own, iterations) in times.items():
            share = (own - rest) / (times["reduced BSIM4"][0] - rest)
            print(f"{form:18} {own - rest:6.2f} {share:9.2f} {iterations:11}")
        print(f"a fit takes {fit_seconds(macromod, folder):.2f} s of CPU, with its characterisation")


if __name__ == "__main__":
    main(*sys.argv[1:])
