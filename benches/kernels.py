"""Time the fit's two specialised kernels against the general engine, on the same models and records.

Run it with `scripts/bench kernels`. The kernels are private, so the races are among the crate's tests.
"""

import subprocess
from pathlib import Path

if __name__ == "__main__":
    races = ["kernel_race", "--ignored", "--nocapture", "--test-threads=1"]
    command = ["cargo", "test", "--lib", "--locked", "--", *races]
    subprocess.run(command, check=True, cwd=Path(__file__).parents[1])
