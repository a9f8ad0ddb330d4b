"""Experiments on a Dask cluster of this machine's own processes."""

import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client

from fe2kind_cli import load_runs
from tests import meshes
from tests.conftest import contents
from tests.test_experiments import EXPERIMENT, LONG, numbers, started

pytestmark = pytest.mark.slow

OLD = "import fe2kind_cli.version as v; v.__version__ = '0.0.1'"
ABSENT = "import sys; sys.modules['fe2kind_cli'] = None"


class Cluster:
    def __init__(self, folder, stack):
        self._folder, self._stack, self._workers = folder, stack, 0
        file = folder / "scheduler.json"
        self.scheduler = self._start(
            "scheduler", "", "--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file
        )
        self.client = stack.enter_context(Client(scheduler_file=str(file), set_as_default=False, timeout=60))
        self.address = self.client.scheduler.address

    def _start(self, kind, prelude, *options):
        code = f"{prelude}\nfrom distributed.cli.dask_{kind} import main; main()"
        command = [sys.executable, "-c", code, "--host", "127.0.0.1", "--no-dashboard", *options]
        process = self._stack.enter_context(subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL))
        self._stack.callback(process.kill)
        return process

    def add(self, prelude=""):
        before = set(self.client.nthreads())
        options = [
            "--nthreads",
            "2",
            "--no-nanny",
            "--dashboard-address",
            "127.0.0.1:0",
            "--local-directory",
            self._folder,
        ]
        process = self._start("worker", prelude, self.address, *options)
        while set(self.client.nthreads()) <= before:
            assert process.poll() is None
            time.sleep(0.05)
        return process


@pytest.fixture
def cluster(tmp_path):
    (tmp_path / "cluster").mkdir()
    with ExitStack() as stack:
        yield Cluster(tmp_path / "cluster", stack)


def test_workers_may_leave_and_join_and_unfit_ones_are_left_out(cli, cluster):
    cli("run", "c.yaml", *LONG, "--out", "whole", "--jobs", 1, "--no-figure", config=EXPERIMENT)
    first = cluster.add()
    process = started("--scheduler", cluster.address)
    first.kill()
    cluster.add(OLD)
    cluster.add(ABSENT)
    assert process.poll() is None
    cluster.add()
    complaints = process.communicate(timeout=150)[1]
    assert process.returncode == 0 and "it has fe2kind 0.0.1" in complaints, complaints
    assert numbers("cut") == numbers("whole")
    assert not list(Path("cluster").rglob("*.npz"))


def test_a_cluster_with_no_fit_worker_replaces_nothing_and_one_that_is_fit_is_enough(cli, cluster):
    cli("run", "c.yaml", "--jobs", 1, "--no-figure", config=EXPERIMENT)
    before, expected = contents("outputs/c"), numbers("outputs/c")
    cluster.add(OLD)
    result = cli("run", "c.yaml", "--force", "--scheduler", cluster.address)
    assert (result.status, "0.0.1" in result.err, contents("outputs/c")) == (2, True, before)
    cluster.add()
    assert cli("run", "c.yaml", "--force", "--scheduler", cluster.address).status == 0
    assert numbers("outputs/c") == expected


def test_a_killed_scheduler_is_named(cli, cluster):
    Path("c.yaml").write_text(EXPERIMENT)
    cluster.add()
    process = started("--scheduler", cluster.address)
    cluster.client.close()
    cluster.scheduler.kill()
    complaints = process.communicate(timeout=100)[1]
    assert process.returncode == 1 and "Traceback" not in complaints and "installed" not in complaints
    assert f"the connection to the scheduler at {cluster.address} was lost" in complaints
    assert " 0 already stored" not in cli("run", "c.yaml", *LONG, "--out", "cut", "--jobs", 1, "--no-figure").err


def test_a_mesh_travels_once(cli, cluster):
    def received(dask_scheduler):
        return dask_scheduler.sizes

    def count_bytes(dask_scheduler):
        async def update_graph(**options):
            dask_scheduler.sizes.append(sum(map(len, options["expr_ser"].frames)))
            await original(**options)

        original, dask_scheduler.sizes = dask_scheduler.stream_handlers["update-graph"], []
        dask_scheduler.stream_handlers["update-graph"] = update_graph

    meshes.ell(Path("a.vtk"), 6)
    cluster.add()
    cluster.client.run_on_scheduler(count_bytes)
    config = "problem: {kernel: c, parameters: {c: 1}, domain: {mesh: a.vtk}}\nsweep: {problem.parameters.c: [2, 4, 6]}"
    assert cli("run", "c.yaml", "--scheduler", cluster.address, "--no-figure", config=config).status == 0
    assert [run["eigenvalues"][0] for run in load_runs("outputs/c")] == pytest.approx([1.5, 3, 4.5])
    assert [size > 100_000 for size in cluster.client.run_on_scheduler(received)] == [True, False, False, False]
