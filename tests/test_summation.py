import os
import subprocess
import sys

import numpy as np
import pytest

from fe2kind_cli import Context
from fe2kind_cli.config.blocks import filled_problem, problem_of
from fe2kind_cli.summation.choice import build, choose

pytestmark = pytest.mark.slow

TOY = {"name": "gaussian-toy"}
PROBLEMS = {
    "toy": TOY,
    "toy-10d": TOY | {"dimension": 10},
    "kink": {"name": "karhunen-loeve-exp", "length_scale": 0.7},
    "gp-ssm": {"name": "gp-ssm"},
    "two-terms": {"kernel": "logistic(y)*normal_pdf(x, y/2, 1) + exp(y)*normal_pdf(x, 1, 2)", "domain": [-9, 9]},
    "cone": {"kernel": "exp(-norm(x - y))", "domain": [-9, 9], "dimension": 2},
    "constant": {"kernel": 2, "domain": [-9, 9]},
}


def equation_of(block):
    return problem_of(filled_problem(block))[1]


def sums(name, equation, points, leave_out=True, threads=2):
    back_end = build(name, equation, points.shape[1], 1, True, Context(np.random.default_rng(0), threads))
    skip = np.arange(points.shape[1]) if leave_out else None
    return back_end, back_end(points, points, skip, np.cos(points[0]))


def assert_close(got, want, tolerance):
    for ours, theirs in zip(got, want, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("leave_out", [True, False])
@pytest.mark.parametrize("name", PROBLEMS)
def test_compiled_sums_match_numpy(name, leave_out):
    equation = equation_of(PROBLEMS[name])
    points = np.random.default_rng(1).normal(size=(equation.dimension, 1031))
    assert_close(sums("compiled", equation, points, leave_out)[1], sums("numpy", equation, points, leave_out)[1], 1e-11)


@pytest.mark.parametrize("name", ["numpy", "compiled", "mesh"])
def test_a_particle_far_from_all_others_is_drawn_back(name):
    points = np.append(np.random.default_rng(1).normal(size=300), 200.0)[None]
    found = sums(name, equation_of(TOY), points)[1]
    rho = np.exp(-0.5)
    assert all(np.isfinite(part).all() for part in found)
    assert found.score[0, -1] == pytest.approx(-(200 - rho * points[0, :-1].max()) / (1 - rho**2), rel=1e-6)


def test_the_thread_count_changes_no_bit():
    points = np.random.default_rng(1).normal(size=(1, 3000))
    assert_close(*(sums("compiled", equation_of(TOY), points, threads=threads)[1] for threads in (1, 3)), 0)


@pytest.mark.parametrize(
    ("block", "count"), [(TOY, 5000), (PROBLEMS["two-terms"], 5000), (TOY | {"dimension": 2}, 12_000)]
)
def test_the_mesh_holds_its_accuracy_on_every_particle(block, count):
    equation = equation_of(block)
    points = np.random.default_rng(1).normal(size=(equation.dimension, count))
    mesh, found = sums("mesh", equation, points)
    assert mesh.name == "mesh"
    assert_close(found, sums("compiled", equation, points)[1], 1e-6)


def test_the_mesh_follows_the_particles():
    equation = equation_of({"kernel": "normal_pdf(x, y, 1)", "domain": ["-inf", "inf"]})
    points = np.random.default_rng(1).normal(size=(1, 1000))
    mesh, reference = sums("mesh", equation, points)[0], sums("numpy", equation, points)[0]
    for moved in (points + 40, points / 20):
        assert_close(mesh(moved, moved)[:2], reference(moved, moved)[:2], 1e-6)
    assert mesh.name == "mesh"


def test_the_mesh_gives_way_on_a_kink():
    equation, points = equation_of(PROBLEMS["kink"]), np.random.default_rng(1).normal(size=(1, 1000))
    mesh, found = sums("mesh", equation, points)
    assert mesh.name != "mesh"
    assert_close(found, sums("numpy", equation, points)[1], 1e-11)


@pytest.mark.parametrize(
    ("name", "particles", "chosen"),
    [("toy", 100, "numpy"), ("toy", 10**5, "mesh"), ("cone", 10**5, "compiled"), ("toy-10d", 2000, "compiled")],
)
def test_auto_picks_by_size(name, particles, chosen):
    assert choose("auto", equation_of(PROBLEMS[name]), particles, 200) == chosen


LOAD = """
from fe2kind_cli.compiler.cache import load
f = load("from numba import njit\\n@njit('f8(f8)', cache=CACHE)\\ndef f(x):\\n    return 2 * x\\n").f
print(f(21.0), sum(f.stats.cache_hits.values()))
"""


def loading(cache):
    environment = os.environ | {"FE2KIND_CACHE": str(cache)}
    return subprocess.Popen([sys.executable, "-c", LOAD], env=environment, stdout=subprocess.PIPE, text=True)


def test_the_compile_cache_is_used_and_its_faults_only_cost_time(tmp_path):
    def output(cache=tmp_path / "cache"):
        return loading(cache).communicate()[0].strip()

    racers = [loading(tmp_path / "cache") for _ in range(3)]
    assert {racer.communicate()[0].split()[0] for racer in racers} == {"42.0"}
    assert output() == "42.0 1"
    (machine_code,) = tmp_path.rglob("*.nbc")
    machine_code.write_bytes(machine_code.read_bytes()[:-500] + bytes(500))
    assert output() == "42.0 0"
    assert output() == "42.0 1"
    (tmp_path / "file").touch()
    assert output(tmp_path / "file" / "cannot-be-made") == "42.0 0"
