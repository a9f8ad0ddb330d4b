import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from fe2kind_cli.cli import terminal
from fe2kind_cli.cli.app import main

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "fe2kind_cli"]
LOVE = "problem:\n  kernel: 1/(1 + (x - y)^2)\n  forcing: 1\n  lambda: 1/pi\n  domain: [-1, 1]\n"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


# Each takes about 10 s or more, and has a quicker sibling. `make test-long` runs them.
LONG = (
    "test_a_quantity_and_its_derivatives_are_right[space-strike]",
    "test_a_quantity_and_its_derivatives_are_right[whole numbers and a plane-half_space]",
    "test_a_quantity_and_its_derivatives_are_right[states on a plane-level_set]",
    "test_a_quantity_and_its_derivatives_are_right[states on a plane-peak]",
    "test_an_interrupted_experiment_resumes_to_the_same_numbers[15]",
    "test_invariant_densities[prod(normal_pdf(x, 0.5*y, sqrt(0.75)))-100-0-1]",
    "test_known_answer[wiener-hopf-rjmcmc]",
    "test_known_answer[stochastic-volatility-nystrom]",
    "test_known_answer[gp-ssm-wgf]",
    "test_known_answer[layer-corner]",
    "test_known_answer[box-8d-rjmcmc]",
    "test_known_answer[persistent-2d-nystrom]",
    "test_known_answer[student-4d-wgf]",
    "test_every_shipped_config_runs_and_draws[alpha-by-residual]",
    "test_every_shipped_config_runs_and_draws[vector-autoregression]",
    "test_the_examples_run_and_print_what_is_shown[paper.md]",
    "test_three_hundred_modes_of_the_brownian_bridge",
    "test_toy_in_twenty_dimensions[solver1]",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in (item for item in items if item.name in LONG):
        item.add_marker(pytest.mark.slow)
        item.add_marker(pytest.mark.long)


@pytest.fixture(scope="session", autouse=True)
def private_compile_cache(tmp_path_factory):
    """One for the whole run, which its workers share."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FE2KIND_CACHE", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "compiled"))
        yield


@pytest.fixture
def small_budget(monkeypatch):
    """For an equation that nystrom cannot finish, and would work at for half a minute."""
    for scheme in ("LINE", "GRID", "LEVEL"):
        monkeypatch.setattr(f"fe2kind_cli.solvers.nystrom.adaptive._{scheme}_SECONDS", 2.0)


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def runs(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def json(self):
        (only,) = self.runs
        return only


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command in this process, in an empty folder. `config` is first written to c.yaml."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, config=None):
        if config is not None:
            Path("c.yaml").write_bytes(config if isinstance(config, bytes) else config.encode())
        monkeypatch.setattr(sys, "argv", ["fe2kind", *map(str, arguments)])
        monkeypatch.setattr(terminal.State, "quiet", False)
        with pytest.raises(SystemExit) as stop:
            main()
        return Result(stop.value.code, *capsys.readouterr())

    return call


def shell(*arguments, **options):
    """Run a command in a process of its own."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, timeout=200, **options)
    return Result(done.returncode, done.stdout.decode(), done.stderr.decode())


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}
