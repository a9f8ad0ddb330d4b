import csv
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

from fe2kind_cli import load_runs
from fe2kind_cli.experiment import worker
from tests.conftest import COMMAND, LOVE, ROOT, contents

pytestmark = pytest.mark.slow

EXPERIMENT = """\
problem: gaussian-toy
solvers:
  - {name: wgf, scheme: paper, particles: 30, steps: 60, step_size: 0.05}
  - nystrom
sweep: {problem.lambda: [0.3, 0.6]}
replicates: 3
seed: 7
"""
LONG = ["--set", "replicates=40"]


def numbers(folder):
    return {
        (run["label"], run["sweep"]["problem.lambda"], run["replicate"]): (run["seed"], run["mean"], run["ise"])
        for run in load_runs(folder)
    }


def test_numbers_depend_on_neither_the_order_nor_the_workers(cli):
    assert cli("run", "c.yaml", "--jobs", 1, "--out", "one", config=EXPERIMENT).status == 0
    assert cli("run", "c.yaml", "--jobs", 2, "--out", "two", "--set", "sweep.problem.lambda=[0.6, 0.3]").status == 0
    assert numbers("one") == numbers("two")
    assert len({seed for (label, *_), (seed, *_) in numbers("one").items() if label == "wgf"}) == 6
    with Path("one/runs.csv").open() as file:
        assert [row["problem.lambda"] for row in csv.DictReader(file)] == ["0.3"] * 6 + ["0.6"] * 6


def test_a_runs_seed_repeats_it_alone(cli):
    run = cli("run", "c.yaml", "--json", "--jobs", 1, config=EXPERIMENT).runs[7]
    alone = (
        f"problem: {{name: gaussian-toy, lambda: 0.6}}\nsolver: {EXPERIMENT.splitlines()[2][4:]}\nseed: {run['seed']}"
    )
    assert cli("run", "c.yaml", "--json", "--out", "alone", config=alone).json["mean"] == run["mean"]


def test_more_replicates_compute_only_the_new_ones(cli):
    first = cli("run", "c.yaml", "--json", "--jobs", 1, config=EXPERIMENT.replace("seed: 7", "")).runs
    assert "16 run(s), 2 to solve" in cli("run", "c.yaml", "--dry-run", "--set", "replicates=4").out
    more = cli("run", "c.yaml", "--json", "--set", "replicates=4")
    assert "2 to solve" in more.err
    assert [run for run in more.runs if run["replicate"] < 3] == first  # their times too
    assert "0 to solve" in cli("run", "c.yaml").err
    assert "0 to solve" in cli("run", "c.yaml", "--set", "replicates=4").err  # asking for fewer dropped none
    before = contents("outputs/c")
    assert cli("run", "c.yaml", "--set", "problem.beta=1").status == 2
    assert contents("outputs/c") == before


def test_a_dry_run_writes_nothing(cli):
    assert "12 run(s), 8 to solve" in cli("compare", "c.yaml", "--dry-run", config=EXPERIMENT).out
    assert not Path("outputs").exists()


def test_a_failed_run_is_recorded_and_the_rest_go_on(cli):
    result = cli(
        "run", "c.yaml", "--json", "--jobs", 1, "--set", "sweep.solver.step_size=[0.05, 99]", config=EXPERIMENT
    )
    assert result.status == 1 and "6 run(s) of wgf failed" in result.err
    assert [run["status"] for run in load_runs("outputs/c")].count("ok") == 18


def fail_runs(monkeypatch, fails):
    def run_one(task, *arguments, **options):
        if fails(task):
            raise RuntimeError("broken")
        return real(task, *arguments, **options)

    real = worker.run_one
    monkeypatch.setattr(worker, "run_one", run_one)


@pytest.mark.parametrize("change", [[], ["--set", "seed=8"]])
def test_force_replaces_nothing_if_every_run_fails(cli, monkeypatch, change):
    cli("run", "c.yaml", "--jobs", 1, "--no-figure", config=EXPERIMENT)
    before = contents("outputs/c")
    fail_runs(monkeypatch, lambda task: True)
    result = cli("run", "c.yaml", "--jobs", 1, "--force", *change)
    assert (result.status, "left as it was" in result.err, "Stored in" in result.err) == (1, True, False)
    assert contents("outputs/c") == before and "figure.png" not in before


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_force_keeps_each_good_run_until_a_good_one_replaces_it(cli, monkeypatch, is_interrupted):
    def interrupt(task):
        if task.problem["lambda"] == 0.6:
            raise KeyboardInterrupt

    command = ["run", "c.yaml", "--jobs", 1, "--no-figure"]
    first = cli(*command, "--json", config=EXPERIMENT).runs
    if is_interrupted:
        with monkeypatch.context() as patch:
            fail_runs(patch, interrupt)
            assert cli(*command, "--force").status == 130
    fail_runs(monkeypatch, lambda task: task.problem["lambda"] == 0.6)
    result = cli(*command, *["--force"] * (not is_interrupted))
    assert result.status == 1 and "4 run(s) that failed this time keep" in result.err
    is_unchanged = [old == new for old, new in zip(first, load_runs("outputs/c"), strict=True)]
    assert is_unchanged == [False] * 6 + [True] * 6  # the others have new times


@pytest.mark.parametrize("change", [[], ["--set", "problem.beta=1"]])
def test_an_interrupted_force_leaves_the_earlier_results_whole_and_resumes(cli, monkeypatch, change):
    def interrupt(task):
        if task.problem["lambda"] == 0.6:
            raise KeyboardInterrupt

    command = ["run", "c.yaml", "--jobs", 1, "--no-figure", "--json"]
    first = cli(*command, config=EXPERIMENT.replace("seed: 7", "")).runs
    with monkeypatch.context() as patch:
        fail_runs(patch, interrupt)
        assert cli(*command, *change, "--force").status == 130
    assert load_runs("outputs/c") == first and cli("plot", "outputs/c").status == 0
    resumed = cli(*command, *change)
    assert "4 to solve, 4 already stored" in resumed.err
    assert load_runs("outputs/c") == resumed.runs != first and len(contents("outputs/c")) == 4


def test_compare_leaves_out_a_flow_that_is_too_slow_or_does_not_converge(cli, monkeypatch):
    wide = cli("compare", "c.yaml", "--dry-run", config="problem: {name: gaussian-toy, dimension: 80}")
    assert "wgf (balanced) is left out: it would take about" in wide.err and "wgf" not in wide.out
    fail_runs(monkeypatch, lambda task: task.solver["name"] == "wgf")
    result = cli("compare", "c.yaml", "--jobs", 1, "--no-figure", config="problem: karhunen-loeve-sqexp")
    assert result.status == 0 and "wgf (balanced) is left out" in result.err
    assert [run["solver"] for run in load_runs("outputs/c")] == ["nystrom", "smc"]


def started(*more):
    """A long experiment in its own process group, once it has stored some runs."""
    command = [*COMMAND, "run", "c.yaml", *LONG, "--out", "cut", *more]
    # Tests that run as a shell's background job ignore SIGINT, and the command would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    signal.signal(signal.SIGINT, before)
    while not list(Path("cut").glob("*.part.npz")):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    return process


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_experiment_resumes_to_the_same_numbers(cli, how):
    cli("run", "c.yaml", *LONG, "--out", "whole", "--jobs", 1, config=EXPERIMENT)
    process = started("--jobs", "2")
    (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)
    complaints = process.communicate(timeout=60)[1]  # which also shows that no worker lives on
    assert process.returncode == (-how if how == signal.SIGKILL else 128 + how) and "Traceback" not in complaints
    drawn = cli("plot", "cut")
    assert drawn.status == 0 and "unfinished" in drawn.err
    with pytest.warns(UserWarning, match="of its 160 runs"):
        assert 0 < len(numbers("cut")) < 160 and numbers("cut").items() <= numbers("whole").items()
    resumed = cli("run", "c.yaml", *LONG, "--out", "cut", "--jobs", 1)
    assert resumed.status == 0 and " 0 already stored" not in resumed.err
    assert numbers("cut") == numbers("whole")
    assert len(contents("cut")) == 5


def test_compare_takes_every_solver_that_applies_and_says_why_not_others(cli):
    result = cli(
        "compare",
        "c.yaml",
        config="problem: karhunen-loeve-sqexp\nsolver: {name: wgf, particles: 200, steps: 99}\nseed: 1",
    )
    assert result.status == 0
    assert "rjmcmc is left out" in result.err and "forcing" in result.err
    assert "converged nystrom solution" in result.out and "eigenvalue err" in result.out
    assert (
        "sequential Monte Carlo" in result.err and "wgf (linear, smc)" in result.out and "wgf (balanced)" in result.out
    )
    with Path("outputs/c/runs.csv").open() as file:
        ran = [(row["solver"], row["scheme"]) for row in csv.DictReader(file)]
    assert ran == [("nystrom", ""), ("smc", "linear"), ("wgf", "linear"), ("wgf", "balanced")]
    nystrom, _, wgf, flow = load_runs("outputs/c")
    assert flow["ise"] < 1e-2
    assert nystrom["ise"] == 0 < wgf["ise"] < 1e-3 and wgf["settings"]["particles"] == 200


def test_compare_stored_results_leaves_them_as_they_are(cli):
    cli("run", "c.yaml", "--out", "fine", config=LOVE)
    cli("run", "c.yaml", "--out", "coarse", "--set", "solver={name: nystrom, nodes: 9, rule: trapezoid}")
    before = contents("fine"), contents("coarse")
    rows = list(csv.DictReader(cli("compare", "fine", "coarse", "--csv").out.splitlines()))
    assert [row["label"] for row in rows] == ["nystrom (fine)", "nystrom (coarse)"]
    assert float(rows[0]["ise"]) < 1e-20 < 1e-6 < float(rows[1]["ise"])
    assert (contents("fine"), contents("coarse")) == before
    assert Path("outputs/compare-fine-coarse/figure.png").exists()


def test_metrics_against_a_known_error(cli):
    """u = 1 measured against 2x: the ISE is 1/3, and W1 and the error of the mean are 1/6."""
    run = cli("run", "c.yaml", "--json", config="problem: {kernel: 0.5, forcing: 0.5, domain: [0, 1], exact: 2*x}").json
    assert [run["ise"], run["w1"], run["mean_error"], run["variance_error"]] == pytest.approx(
        [1 / 3, 1 / 6, 1 / 6, 1 / 36], rel=1e-3
    )


SMALL = {
    "fig1-reference-measure": ["sweep.solver.alpha=[0, 1]"],
    "fig2-rjmcmc": ["sweep.problem.lambda=[0.1, 0.5]"],
    "fig3-karhunen-loeve": ["solver.particles=100"],
    "fig5-initial-distribution": ["solver.particles=50"],
    "fig6-particles": ["sweep.solver.particles=[50, 100]"],
    "fig7-step-size": ["sweep.solver.step_size=[0.05, 0.1]", "solver.particles=50"],
    "vector-autoregression": ["solver.particles=200"],
}


GALLERY = (ROOT / "docs" / "gallery.md").read_text("utf-8")  # test_docs.py runs and draws its examples
SHIPPED = [path for path in sorted((ROOT / "configs").rglob("*.yaml")) if f"fe2kind run {path.name}" not in GALLERY]


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_every_shipped_config_runs_and_draws(cli, path):
    is_figure = path.parent.name == "paper"
    settings = [
        part for setting in SMALL.get(path.stem, []) + ["replicates=2"] * is_figure for part in ("--set", setting)
    ]
    result = cli("compare" if is_figure else "run", path, "--jobs", 1, "--out", "out", *settings)
    assert result.status == (3 if path.stem == "fig4-gp-ssm" else 0), result.err  # 100 steps are too few there
    assert len(list(Path("out").glob("*.png"))) == 1
