"""Run the tests that take too long for CI. Run it with `scripts/bench long`."""

import subprocess
from pathlib import Path

if __name__ == "__main__":
    command = ["cargo", "test", "--locked", "--", "--ignored", "--skip", "kernel_race"]
    subprocess.run(command, check=True, cwd=Path(__file__).parents[1])
