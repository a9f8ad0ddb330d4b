import contextlib
import csv
import errno
import json
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from fe2kind_cli import InputError, load, load_runs
from fe2kind_cli.results.folder import Folder
from fe2kind_cli.results.locks import locked
from tests.conftest import DATA, LOVE, contents

OTHER = ["--set", "problem.lambda=0.1"]


@pytest.fixture
def stored(cli):
    assert cli("run", "c.yaml", config=LOVE).status == 0
    return contents("outputs/c")


def test_another_config_needs_force(cli, stored):
    refused = cli("run", "c.yaml", *OTHER)
    assert (refused.status, "--force" in refused.err, contents("outputs/c")) == (2, True, stored)
    assert cli("run", "outputs/c/config.yaml", "--out", "outputs/c").status == cli("run", "c.yaml").status == 0
    cli("plot", "outputs/c", "--format", "svg")
    Path("outputs/c/notes.txt").write_text("mine")
    assert cli("run", "c.yaml", "--force", *OTHER, "--set", "replicates=2").status == 0
    assert set(contents("outputs/c")) == {
        "config.yaml",
        "summary.json",
        "runs.npz",
        "runs.csv",
        "figure.png",
        "notes.txt",
    }


@pytest.mark.parametrize("name", ["config.yaml", "summary.json", "solution.csv"])
def test_files_that_are_not_ours_are_never_replaced(cli, name):
    Path("mine").mkdir()
    Path("mine", name).write_text("{}")
    assert cli("run", "c.yaml", "--out", "mine", "--force", config=LOVE).status == 2
    assert contents("mine") == {name: b"{}"}


@pytest.mark.parametrize("writes_before_failing", [0, 3])
def test_a_full_disk_loses_nothing(cli, stored, monkeypatch, writes_before_failing):
    allowance = iter(range(writes_before_failing))

    def fsync(handle):
        if next(allowance, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    result = cli("run", "c.yaml", "--force", *OTHER)
    assert (result.status, "No space left" in result.err, contents("outputs/c")) == (1, True, stored)


def test_a_folder_that_cannot_be_made(cli):
    result = cli("run", "c.yaml", "--out", "c.yaml/inside", config=LOVE)
    assert (result.status, "cannot write to" in result.err) == (1, True)


def test_a_commit_cut_short_reads_whole_and_is_finished_later(cli, stored, monkeypatch):
    moves, replace = iter(range(2)), Path.replace

    def dying(path, target):
        if path != target and next(moves, None) is None:
            raise KeyboardInterrupt
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", dying)
        assert cli("run", "c.yaml", "--force", *OTHER).status == 130
    solution = load("outputs/c")
    assert solution.equation.lam == 0.1 and solution(0) < 1.3
    assert cli("run", "c.yaml", *OTHER).status == 0
    assert contents("outputs/c").keys() == stored.keys()


@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) // 2], lambda data: b"", lambda data: data[:300] + b"x" + data[301:]]
)
def test_a_damaged_npz(cli, stored, damage):
    Path("outputs/c/solution.npz").write_bytes(damage(stored["solution.npz"]))
    result = cli("eval", "outputs/c", "--at", 0)
    assert (result.status, "solution.npz is damaged" in result.err) == (2, True)


def test_a_newer_format_is_neither_read_nor_replaced(cli, stored):
    Path("outputs/c/summary.json").write_text(json.dumps(json.loads(stored["summary.json"]) | {"format_version": 99}))
    before = contents("outputs/c")
    for command in (["plot", "outputs/c"], ["run", "c.yaml", "--force"]):
        result = cli(*command)
        assert (result.status, "Upgrade" in result.err, contents("outputs/c")) == (2, True, before)


def test_two_runs_cannot_share_a_folder(cli, stored):
    with Folder(Path("outputs/c")).locked():
        result = cli("run", "c.yaml", "--force")
    assert (result.status, "another fe2kind run" in result.err, contents("outputs/c")) == (2, True, stored)


@pytest.mark.parametrize("name", ["panels", "particles", "plane", "experiment"])
def test_results_of_format_1_open_whole(cli, name):
    """These folders are never regenerated: every later release must read them as they are."""
    shutil.copytree(DATA / "format-1" / name, "old")
    runs = load_runs("old")
    if name == "experiment":
        assert [run["label"] for run in runs] == ["nystrom", "nystrom", "wgf", "wgf"] * 2
        assert load("old", run=5)(0) == pytest.approx(0.3989422804014327)
    else:
        expected, solution = np.loadtxt("old/solution.csv", delimiter=",", skiprows=1), load("old")
        points = expected[:, : solution.equation.dimension]
        np.testing.assert_allclose(solution.values(points.T), expected[:, points.shape[1] :], rtol=1e-9, atol=1e-12)
        assert solution.mass == runs[0]["mass"] == json.loads(Path("old/summary.json").read_text())["mass"]
    assert cli("plot", "old").status == cli("compare", "old").status == 0
    assert cli("run", "old/config.yaml", "--out", "old", "--dry-run").status == 0


@pytest.mark.parametrize("name", ["states", "labels", "mesh", "sites", "square"])
def test_results_of_format_3_open_whole(cli, name):
    """Nor are these. Each row of the table is found again from the stored form."""
    shutil.copytree(DATA / "format-3" / name, "old")
    solution, rows = load("old"), list(csv.DictReader(Path("old/solution.csv").read_text().splitlines()))
    for row in rows[:: 1 + len(rows) // 20] + rows[-1:]:
        x = [float(value) for key, value in row.items() if key.startswith("x") and value]
        assert solution(x or None, state=row.get("state")) == pytest.approx(float(row["u"]), rel=1e-9, abs=1e-12)
    assert solution.states == load_runs("old")[0]["states"]
    assert cli("plot", "old").status == cli("compare", "old").status == cli("sample", "old", "-n", 3).status == 0
    assert cli("run", "old/config.yaml", "--out", "old", "--dry-run").status == 0


@pytest.mark.parametrize("name", ["branch", "draws", "singular"])
def test_results_of_format_4_open_whole(cli, name):
    """Nor are these."""
    shutil.copytree(DATA / "format-4" / name, "old")
    solution, record = load("old"), json.loads(Path("old/summary.json").read_text())
    assert solution(0.5) == pytest.approx(record["report"]["middle"]["value"], rel=1e-9)
    key = {"branch": "critical", "draws": "uncertainty", "singular": "singular_values"}[name]
    assert getattr(solution, key) == record[key] != []
    assert cli("plot", "old").status == cli("compare", "old").status == 0
    assert cli("run", "old/config.yaml", "--out", "old", "--dry-run").status == 0


@pytest.mark.parametrize("name", ["design", "complex", "walks"])
def test_results_of_format_2_open_whole(cli, name):
    """These are never regenerated either."""
    shutil.copytree(DATA / "format-2" / name, "old")
    runs = load_runs("old")
    for index, run in enumerate(runs, 1):
        solution, answer = load("old", index), run["report"]["middle"]
        assert solution(0.0) == pytest.approx(complex(answer["value"], answer.get("imag", 0)), rel=1e-9)
        assert (solution.found, solution.sensitivity) == (run["found"], run["sensitivity"])
    assert cli("plot", "old").status == cli("compare", "old").status == 0
    assert cli("run", "old/config.yaml", "--out", "old", "--dry-run").status == 0


def test_a_lock_never_has_two_holders(tmp_path):
    def contend(_):
        for _ in range(300):
            with contextlib.suppress(InputError), locked(tmp_path):
                holders.append(None)
                time.sleep(0)
                seen.append(len(holders))
                holders.pop()

    holders, seen = [], []
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(contend, range(6)))
    assert set(seen) == {1} and not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["run", "compare", "plot", "eval", "sample", "check"])
def test_a_missing_argument_is_named(cli, command):
    result = cli(command)
    assert result.status == 2 and "Missing argument" in result.err
