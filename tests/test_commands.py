import csv
import io
import json
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from tests.conftest import COMMAND, LOVE, ROOT, contents, shell

JSON_KEYS = """problem solver label replicate seed output status warnings mass mean variance eigenvalues ise w1
    residual error stderr seconds"""


def table(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1, ndmin=2)


def test_run_prints_the_summary_and_stores_the_folder(cli):
    result = cli("run", "c.yaml", "--json", config=LOVE)
    assert result.status == 0 and "nystrom" in result.err
    assert set(JSON_KEYS.split()) <= result.json.keys()
    assert (result.json["eigenvalues"], result.json["stderr"], result.json["output"]) == (None, None, "outputs/c")
    assert sorted(contents("outputs/c")) == [
        "config.yaml",
        "solution.csv",
        "solution.npz",
        "solution.png",
        "summary.json",
    ]
    assert json.loads(Path("outputs/c/summary.json").read_text())["mass"] == result.json["mass"]
    assert table(Path("outputs/c/solution.csv").read_text())[200] == pytest.approx([0, 1.9190319931269522])
    assert "3.6415699656" in cli("run", "c.yaml").out


@pytest.mark.slow
def test_a_drawn_seed_is_recorded_and_threads_change_nothing(cli):
    config = (
        "problem: gaussian-toy\nsolver: {name: wgf, scheme: balanced, particles: 1500, steps: 30, summation: compiled}"
    )
    first = cli("run", "c.yaml", "--json", "--jobs", 1, config=config).json
    again = cli("run", "outputs/c/config.yaml", "--json", "--jobs", 3, "--out", "again").json
    assert [first[key] for key in ("seed", "mean", "stderr", "ise")] == [
        again[key] for key in ("seed", "mean", "stderr", "ise")
    ]


@pytest.mark.parametrize(
    ("extra", "status", "stored"),
    [
        ("solver: {name: nystrom, nodes: 2, tolerance: 1e-9}", 3, True),
        ("solver: nope", 2, False),
        ("solver: {name: wgf, steps: -1}", 2, False),
    ],
)
def test_exit_statuses(cli, extra, status, stored):
    result = cli("run", "c.yaml", config=LOVE + extra)
    assert (result.status, Path("outputs/c").exists()) == (status, stored)
    assert result.err


def test_a_failed_solve_prints_its_record_and_stores_nothing(cli):
    result = cli(
        "run", "c.yaml", "--json", config="problem: gaussian-toy\nsolver: {name: wgf, scheme: paper, step_size: 99}"
    )
    assert (result.status, result.json["status"], result.json["mass"]) == (1, "failed", None)
    assert not Path("outputs/c").exists()


def test_eval(cli):
    cli("run", "c.yaml", config="problem: {kernel: 'min(x, y)', domain: [0, 1], modes: 2}")
    values = table(cli("eval", "outputs/c", "--at", "0.25,1/2", "--mode", 2).out)
    np.testing.assert_allclose(values[:, 1], np.sqrt(2) * np.sin(1.5 * np.pi * values[:, 0]))
    assert "outside the domain" in cli("eval", "outputs/c", "--at", "3").err
    assert [
        cli("eval", *more).status for more in (["outputs/c", "--mode", 3], ["outputs/c", "--at", "a"], ["nowhere"])
    ] == [2, 2, 2]


def test_eval_streams(cli):
    cli("run", "c.yaml", config=LOVE)
    with subprocess.Popen(
        [*COMMAND, "eval", "outputs/c"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        process.stdin.write("0\n")
        process.stdin.flush()
        lines = [process.stdout.readline(), process.stdout.readline()]  # before the input ends
    assert lines[0] == "x,u\n" and lines[1].startswith("0.0,1.91903199")


def test_sample_draws_from_the_density(cli):
    cli("run", ROOT / "configs/examples/invariant-density.yaml", "--out", "one")
    draws = table(cli("sample", "one", "-n", 20_000, "--seed", 1).out)[:, 0]
    assert (
        stats.kstest(draws, stats.skewnorm(4 / 3).cdf).pvalue
        > 0.01
        > stats.kstest(draws, stats.skewnorm(1.2).cdf).pvalue
    )
    cli("run", "c.yaml", config="problem: {kernel: prod(x*y), forcing: 1, lambda: 4, domain: [0, 1], dimension: 2}")
    draws = table(cli("sample", "outputs/c", "-n", 20_000, "--seed", 1).out)
    np.testing.assert_allclose(draws.mean(axis=0), (1 / 2 + 1.8 / 6) / (1 + 1.8 / 4), atol=4 * 0.3 / np.sqrt(20_000))


def test_sample_draws_karhunen_loeve_paths(cli):
    cli("run", "c.yaml", config="problem: {name: karhunen-loeve-sqexp, modes: 8}")
    paths, x = table(cli("sample", "outputs/c", "-n", 20_000, "--points", 5, "--seed", 1).out), np.linspace(-1, 1, 5)
    np.testing.assert_allclose(np.cov(paths.T), np.exp(-(np.subtract.outer(x, x) ** 2)), atol=4 * np.sqrt(2 / 20_000))


def test_sample_refuses_what_is_no_density(cli):
    cli("run", "c.yaml", config="problem: {kernel: 0.1, forcing: x - 0.3, domain: [0, 1]}")
    assert "negative" in cli("sample", "outputs/c").err


def test_pipelines_are_free_of_noise(tmp_path):
    result = shell("run", "-", "--json", "--quiet", "--out", tmp_path, input=LOVE.encode())
    assert (result.status, result.err, result.json["status"]) == (0, "", "ok")
    with subprocess.Popen(
        [*COMMAND, "sample", tmp_path, "-n", "100000000"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.readline() == b"x\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def on_a_terminal(*arguments, **environment):
    ours, theirs = pty.openpty()
    plain = {key: value for key, value in os.environ.items() if key != "NO_COLOR"} | {"TERM": "xterm-256color"}
    with subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.DEVNULL, stderr=theirs, env=plain | environment):
        os.close(theirs)
        seen = b""
        try:
            while chunk := os.read(ours, 4096):
                seen += chunk
        except OSError:  # how Linux ends a terminal's output
            pass
    os.close(ours)
    return seen


@pytest.mark.slow
def test_a_terminal_gets_progress_and_colour_unless_told_not_to(cli):
    cli("check", "c.yaml", config=LOVE)
    assert b"storing" in on_a_terminal("run", "c.yaml")
    assert on_a_terminal("run", "c.yaml", "--quiet") == b""
    colour = re.compile(rb"\x1b\[[\d;]*m")  # the progress bar's other codes only move the cursor
    assert re.search(colour.pattern + b"error", on_a_terminal("run", "missing.yaml"))
    assert not colour.search(on_a_terminal("run", "missing.yaml", NO_COLOR="1"))


def test_help_is_light():
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "compare" in done.stdout and "typer" in imported
    assert not imported & {"numba", "sympy", "matplotlib", "numpy", "scipy"}


@pytest.mark.parametrize(("typed", "completed"), [("fe2kind com", "compare"), ("fe2kind init gau", "gaussian-toy")])
def test_tab_completion(typed, completed):
    asking = {"_FE2KIND_COMPLETE": "complete_bash", "COMP_WORDS": typed, "COMP_CWORD": str(typed.count(" "))}
    assert shell(env=os.environ | asking).out.split() == [completed]


def test_init_check_list_and_schema(cli):
    assert cli("init", "Run_Length").status == 0
    Path("run-length.yaml").write_text(Path("run-length.yaml").read_text() + "# mine\n")
    assert cli("init", "run-length").status == 2
    assert Path("run-length.yaml").read_text().endswith("# mine\n")
    understood = cli("check", "run-length.yaml").out
    assert "normal_pdf(y, ((1 - r) * x) + (r * shift), r)" in understood and "[-1.154700538, 1.154700538]" in understood
    assert all(name in cli("list").out for name in ("gp-ssm", "rjmcmc", "spatial-kl"))
    assert "problem" in json.loads(cli("schema").out)["properties"]
    assert cli("--version").out.startswith("fe2kind 0.")


@pytest.mark.parametrize("label", ["$\\frac{a$", "[bold]x[/oops]", "../../up", "=1+1", "_hidden"])
def test_a_label_stays_text(cli, tmp_path, label):
    config = LOVE + f"solvers:\n  - {{name: nystrom, label: '{label}'}}\n  - {{name: nystrom, nodes: 9}}\n"
    result = cli("compare", "c.yaml", config=config)
    assert result.status == 0 and label in result.out and "could not be drawn" not in result.err
    cell = next(csv.DictReader(io.StringIO(Path("outputs/c/runs.csv").read_text())))["label"]
    assert cell == ("'" if label[0] == "=" else "") + label
    assert {path.parent for path in tmp_path.rglob("*") if path.is_file()} == {tmp_path, tmp_path / "outputs" / "c"}


def test_control_characters_do_not_reach_the_terminal(cli):
    assert "\x1b" not in cli("check", "c.yaml", config='problem: "\\e[2Jtoy"').err


@pytest.mark.parametrize(
    "problem",
    [
        "{name: karhunen-loeve-exp, modes: 3}",
        "{name: gaussian-toy, dimension: 2}",
        "{kernel: 1 + sum(x*y), domain: [0, 1], dimension: 3}",
    ],
)
def test_plot_redraws_without_solving(cli, monkeypatch, problem):
    assert "could not be drawn" not in cli("run", "c.yaml", config=f"problem: {problem}").err
    monkeypatch.delattr("fe2kind_cli.solvers.nystrom.Nystrom.solve")
    assert cli("plot", "outputs/c", "--format", "pdf").status == cli("plot", "outputs/c", "--out", "f.svg").status == 0
    assert Path("outputs/c/solution.pdf").read_bytes().startswith(b"%PDF") and "<svg" in Path("f.svg").read_text()
    Path("mine.png").write_text("mine")
    assert cli("plot", "outputs/c", "--out", "mine.png").status == 2
    assert Path("mine.png").read_text() == "mine"
