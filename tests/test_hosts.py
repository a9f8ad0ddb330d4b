"""Windows, containers and file systems without locks, by imitation; and forked processes."""

import errno
import fcntl
import io
import os
import stat
import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest

from fe2kind_cli import InputError, StoreError, host, load, solve
from fe2kind_cli.results.folder import Folder
from tests.conftest import LOVE, contents, shell

pytestmark = pytest.mark.slow

# Every process that starts with this on its path, workers too, lacks what Windows lacks. psutil stands in for its
# Windows build, so it is loaded first.
WINDOWS = """
import os, signal, subprocess, sys, psutil
psutil.virtual_memory()
sys.modules["fcntl"] = sys.modules["resource"] = None
for name in ("sysconf", "sched_getaffinity", "killpg"):
    delattr(os, name)
os.getppid = lambda: 4
def no_folders(path, flags, *more, real=os.open, **options):
    if os.path.isdir(path) and sys._getframe(1).f_globals["__name__"].startswith("fe2kind"):
        raise PermissionError(13, "Permission denied", path)
    return real(path, flags, *more, **options)
os.open = no_folders
"""
OTHER = ["--set", "problem.lambda=0.1"]


def test_the_commands_work_without_what_windows_lacks(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WINDOWS)
    (tmp_path / "c.yaml").write_bytes(LOVE.replace("\n", "\r\n").encode("utf-16"))
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONIOENCODING": "ascii"}}
    sweep = ["--out", "many", "--jobs", 2, "--set", "sweep.problem.lambda=[0.1, 0.2]", "--set", "solver.nodes=20"]
    commands = [["--help"], ["list"], ["check", "c.yaml"], ["run", "c.yaml"], ["run", "c.yaml", *sweep]]
    results = [shell(*command, **options) for command in commands]
    assert [(result.status, "Warning" in result.err) for result in results] == [(0, False)] * 5, results[-1].err
    assert "u(x) = phi(x) + lambda integral" in results[2].out and "+/-" in results[3].out
    assert len(contents(tmp_path / "outputs/c")) == 5


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(host, "is_windows", lambda: True)


def test_redirected_results_are_utf_8_with_plain_line_ends(cli, windows, monkeypatch):
    cli("run", "c.yaml", "--no-figure", config=LOVE + "solver: {name: nystrom, label: λ}")
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "cp1252", newline="\r\n"))
    assert cli("compare", "outputs/c", "--csv", "--no-figure").status == 0
    assert "λ" in written.getvalue().decode() and b"\r" not in written.getvalue()


def test_a_closed_pipe_on_windows_ends_quietly(cli, monkeypatch):
    def closed(text):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("fe2kind_cli.cli.streams.abandon_stdout", lambda: None)
    monkeypatch.setattr(sys.stdout, "write", closed)
    assert cli("list") == (0, "", "")


@pytest.mark.parametrize("name", ["aux", "NUL.txt", "com1/x", "a:b", "why?", "dot."])
def test_names_that_windows_reserves_are_refused(cli, windows, name):
    for command in (["run", "c.yaml"], ["init", "formula"]):
        result = cli(*command, "--out", name, config=LOVE)
        assert (result.status, "Windows allows no" in result.err) == (2, True)
    assert cli("init", "formula", "--out", "./../" + Path.cwd().name + "/auxiliary.yaml").status == 0


def test_a_windows_path_in_double_quotes(cli):
    assert "single quotes" in cli("check", "c.yaml", config=LOVE + 'output: "C:\\Users\\me"').err


@pytest.mark.parametrize("start", [b"\xef\xbb\xbf", b"# H\xf6he\r\n", "# 高さ\r\n".encode()])
def test_a_mesh_in_text_is_read_in_any_code_page(tmp_path, start):
    (tmp_path / "a.obj").write_bytes(start + b"v 0 0 0\r\nv 1 0 0\r\nv 0 1 0\r\nf 1 2 3\r\n")
    assert solve("1", {"mesh": tmp_path / "a.obj"}).eigenvalues == [pytest.approx(0.5)]


def hold_open(monkeypatch, path, after=0):
    """As a spreadsheet does on Windows, from the moment that it has been asked for so many times."""
    asked = []

    def guarded(real):
        def call(*paths, **options):
            if Path(path) in map(Path, paths):
                asked.append(True)
                if len(asked) > after:
                    raise PermissionError(errno.EACCES, "Access is denied", str(paths[0]))
            return real(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))


@pytest.mark.parametrize("after", [0, 1], ids=["before the solve", "during the solve"])
@pytest.mark.parametrize("more", [[], ["--set", "replicates=2"]], ids=["replaced", "removed"])
def test_a_file_that_is_held_open_leaves_the_folder_as_it_was(cli, monkeypatch, after, more):
    cli("run", "c.yaml", "--no-figure", config=LOVE)
    before = contents("outputs/c")
    hold_open(monkeypatch, "outputs/c/solution.csv", after)
    result = cli("run", "c.yaml", "--force", "--no-figure", *OTHER, *more)
    assert (result.status, "outputs/c/solution.csv" in result.err, contents("outputs/c")) == (1, True, before)


def test_a_file_that_is_opened_in_the_instant_of_the_commit_is_named_and_the_result_reads_whole(cli, monkeypatch):
    cli("run", "c.yaml", "--no-figure", config=LOVE)
    with monkeypatch.context() as patch:
        hold_open(patch, "outputs/c/solution.csv", 2)
        result = cli("run", "c.yaml", "--force", "--no-figure", *OTHER)
    assert result.status == 1 and "solution.csv is still the old one" in result.err
    assert load("outputs/c").equation.lam == 0.1 and load("outputs/c")(0) < 1.3
    assert cli("run", "c.yaml", "--no-figure", *OTHER).status == 0 and len(contents("outputs/c")) == 4


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_two_runs_are_kept_apart_where_the_file_system_cannot_lock(cli, monkeypatch, number):
    def flock(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)
    with Folder(Path("outputs/c")).locked():
        result = cli("run", "c.yaml", config=LOVE)
    assert (result.status, "another fe2kind run" in result.err) == (2, True)
    assert cli("run", "c.yaml", "--no-figure").status == 0 and len(contents("outputs/c")) == 4


@pytest.mark.parametrize("clears", [False, True])
def test_a_writer_that_ignores_the_lock_cannot_make_a_commit_partial(tmp_path, clears):
    def interrupted():
        yield b"first"
        if clears:
            Folder(tmp_path)._clear_staging()
        Folder(tmp_path).commit({"other": b"second"})

    try:
        Folder(tmp_path).commit({"a": b"first", "b": interrupted(), "c": b"first"})
    except StoreError:
        assert clears
    assert contents(tmp_path) == {"other": b"second"} | dict.fromkeys("" if clears else "abc", b"first")


def test_folders_are_synced_around_a_commit(tmp_path, monkeypatch):
    events, fsync, rename = [], os.fsync, os.rename
    monkeypatch.setattr(
        os, "fsync", lambda handle: events.append(stat.S_ISDIR(os.fstat(handle).st_mode)) or fsync(handle)
    )
    monkeypatch.setattr(os, "rename", lambda *paths: events.append("commit") or rename(*paths))
    Folder(tmp_path).commit({"a": b""})
    assert events == [False, False, True, "commit", True, True]


@pytest.mark.parametrize(
    ("own", "files", "cores", "memory"),
    [
        ("0::/", {"cpu.max": "150000 100000", "memory.max": "1000000"}, 2, 1e6),
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 64, None),
        (
            "0::/job/step",
            {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000", "job/memory.max": "2000"},
            4,
            2e3,
        ),
        (
            "",
            {
                "cpu/cpu.cfs_quota_us": "50000",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "3000",
            },
            1,
            3e3,
        ),
        (
            "",
            {
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": str(2**63),
            },
            64,
            None,
        ),
        ("4:memory:/slurm/7\n3:cpu,cpuacct:/", {"memory/slurm/7/memory.limit_in_bytes": "4000"}, 64, 4e3),
    ],
)
def test_a_containers_limits_are_seen(tmp_path, monkeypatch, own, files, cores, memory):
    import psutil

    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    for name in ("FE2KIND_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    monkeypatch.setattr(host, "CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(host, "OWN_GROUPS", tmp_path / "own")
    assert (host.available_threads(), host.machine_memory()) == (cores, memory or psutil.virtual_memory().total)


def test_few_fixed_nodes_keep_within_the_memory_that_was_checked(monkeypatch):
    def five_dimensions(nodes):
        solver = {"name": "nystrom", "nodes": nodes}
        return solve("exp(-sum((x - y)^2))", [0, 1], dimension=5, forcing=1, solver=solver)

    monkeypatch.setattr(host, "machine_memory", lambda: 5e8)
    tracemalloc.start()
    try:
        assert five_dimensions(5).converged
        assert tracemalloc.get_traced_memory()[1] < 4e8
    finally:
        tracemalloc.stop()
    with pytest.raises(InputError, match="GB of memory"):
        five_dimensions(6)


FORKING = """
import multiprocessing
import fe2kind_cli as fe

def means(_):
    solvers = [{"particles": 20000, "steps": 30}, {"summation": "compiled", "particles": 1500, "steps": 8}]
    return [fe.solve_problem("gaussian-toy", {"name": "wgf"} | solver, seed=1).mean for solver in solvers]

first = means(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.map_async(means, [0]).get(60) == [first]
"""


def test_a_threaded_solve_can_be_repeated_in_a_forked_pool():
    done = subprocess.run(
        [sys.executable, "-c", FORKING], env=os.environ | {"FE2KIND_THREADS": "2"}, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()


def test_a_run_without_a_figure_imports_nothing_heavy(tmp_path):
    (tmp_path / "c.yaml").write_text(LOVE)
    result = shell("run", "c.yaml", "--no-figure", cwd=tmp_path, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in result.err.splitlines()}
    heavy = {"matplotlib", "numba", "meshio", "joblib", "scipy"}
    assert result.status == 0 and "numpy.linalg" in imported and imported.isdisjoint(heavy)
