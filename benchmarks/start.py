"""A whole command on Love's equation, which is solved in no time, beside the imports that it cannot do without."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.timing import best_time, print_row

LOVE = "problem: {kernel: 1/(1 + (x - y)^2), forcing: 1, lambda: 1/pi, domain: [-1, 1]}"
CHAIN = "problem: {kernel: 'normal_pdf(x, 0.8*abs(y), 0.6)', domain: [-inf, inf]}"  # over 100 nodes, so it needs SciPy
COMMANDS = {
    "importing NumPy, SciPy's linalg and pydantic": ["-c", "import numpy, scipy.linalg, pydantic"],
    "`run --no-figure`": ["-m", "fe2kind_cli", "run", "love.yaml", "--no-figure"],
    "`run`": ["-m", "fe2kind_cli", "run", "love.yaml"],
    "`run --no-figure` on the README's chain": ["-m", "fe2kind_cli", "run", "chain.yaml", "--no-figure"],
}
_ROUNDS = 10  # in turn, so that a busy moment falls on all alike


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "love.yaml").write_text(LOVE)
        Path(folder, "chain.yaml").write_text(CHAIN)
        # With bytecode, as an installed package has it.
        settings = {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": "", "OPENBLAS_NUM_THREADS": "1"}
        run = partial(subprocess.run, cwd=folder, env=os.environ | settings, check=True, capture_output=True)
        calls = [partial(run, [sys.executable, *arguments]) for arguments in COMMANDS.values()]
        rounds = [[best_time(call, 1) for call in calls] for _ in range(_ROUNDS)]
    best = [min(times) for times in zip(*rounds, strict=True)]
    print_row(["Command", "Seconds", "Times the imports"], header=True)
    for name, seconds in zip(COMMANDS, best, strict=True):
        print_row([name, seconds, seconds / best[0]])
