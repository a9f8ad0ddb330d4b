"""`uncertain`: tables and laws, each draw's status, the store, and resuming."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from fe2kind_cli import InputError, load, solve
from fe2kind_cli.experiment import shares
from fe2kind_cli.inputs.draws import read_draws
from fe2kind_cli.questions.laws import Law

# u(0) = 1 + a/2
SLAB = """problem:
  parameters: {a: 2}
  kernel: exp(-abs(x - y))/2
  forcing: 1
  domain: [0, a]
report: {edge: u(0)}
"""
TABLE, LAW = "uncertain: {draws: d.csv}\n", "uncertain: {laws: {a: {name: normal, mean: 2, sd: 0.2}}, count: 1200}\n"
SHAPES = {"s": (2,), "A": (2, 2), "R": (), "r": (), "flowers": None}


def drawn(folder="outputs/c"):
    return list(csv.DictReader(Path(folder, "draws.csv").read_text().splitlines()))


def assert_edges_hold(rows):
    assert all(abs(float(row["edge"]) - 1 - float(row["a"]) / 2) <= float(row["edge_error"]) < 1e-8 for row in rows)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("# r = 3\nlp__,s.1,s.2\n# Adaptation terminated\n# 0.5, 0.3\n-7,1,2\n# Elapsed\n", ["s[0]", "s[1]"]),
        ('"","s[1]","s[2]",".chain"\n"1",1,2,1\n', ["s[0]", "s[1]"]),
        ('"s.1." "s.2."\n"1" 1 2\n', ["s[0]", "s[1]"]),
        (",s[1],s[0]\n0,1,2\n", ["s[1]", "s[0]"]),
        ("s[2];r\n1,0;2,0\n", ["s[1]", "r"]),
        ("# s__0\tR\tr0\n1\t2\t3\n", ["s[0]", "R"]),
        ("R,r\n1,2\n", ["R", "r"]),
        ('"A[1,2]","A[2,1]"\n1,2\n', ["A[0, 1]", "A[1, 0]"]),
    ],
)
def test_tables_are_read_as_they_are_written(tmp_path, text, names):
    (tmp_path / "d.csv").write_text(text)
    table = read_draws(tmp_path / "d.csv", SHAPES)
    assert (table["names"].tolist(), table["values"].tolist()) == (names, [[1, 2]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("s[1]\n1\n", "from 0, as formulas do, or from 1"),
        ("s[0],s[2]\n1,2\n", "do not fit"),
        ("s\n1\n", "do not fit"),
        ("s.1,s[1]\n1,2\n", "two columns"),
        ("rate\n1\n", "no column"),
        ("1,2\n3,4\n", "no header"),
        ("flowers\n1\n", "not a real number"),
        ("R,r\n1,2\n3,NA\n", "line 3"),
    ],
)
def test_a_table_in_doubt_is_refused(tmp_path, text, cause):
    (tmp_path / "d.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_draws(tmp_path / "d.csv", SHAPES)


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        ({"name": "normal", "mean": 1, "sd": 2}, stats.norm(1, 2)),
        ({"name": "lognormal", "sdlog": 0.5, "meanlog": 1}, stats.lognorm(0.5, scale=np.e)),
        ({"name": "uniform", "low": 0, "high": 3}, stats.uniform(0, 3)),
        ({"name": "beta", "a": 2, "b": 5}, stats.beta(2, 5)),
        ({"name": "gamma", "shape": 2, "rate": 4}, stats.gamma(2, scale=0.25)),
        ({"name": "gamma", "shape": 2, "scale": 4}, stats.gamma(2, scale=4)),
    ],
)
def test_a_law_gives_its_distribution(law, truth):
    assert stats.kstest(Law(**law).draws("a", 4000, seed=1), truth.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("uncertain", "cause"),
    [
        ("{laws: {b: {name: normal, mean: 0, sd: 1}}}", "no parameter 'b'"),
        ("{laws: {a: {name: lognormal, mean: 0, sd: 1}}}", "'meanlog' and 'sdlog'"),
        ("{draws: missing.csv}", "missing.csv"),
        ("{count: 3}", "either"),
    ],
)
def test_a_mistake_is_named_with_its_line(cli, uncertain, cause):
    result = cli("run", "c.yaml", config=f"{SLAB}uncertain: {uncertain}")
    assert result.status == 2 and cause in result.err and "line 7" in result.err


def test_the_record_sums_up_the_rows_and_needs_the_table_no_more(cli):
    values = np.linspace(1, 3, 41)
    Path("d.csv").write_text("lp__,a\n" + "".join(f"0,{value}\n" for value in values))
    result = cli("run", "c.yaml", config=SLAB + TABLE)
    assert result.status == 0 and "1.525 to 2.475" in result.out and "passed over" in result.out
    assert [float(row["a"]) for row in drawn()] == list(values) and list(drawn()[0]) == [
        "a",
        "status",
        "edge",
        "edge_error",
    ]
    assert_edges_hold(drawn())
    Path("d.csv").unlink()
    expected = {"mean": 2, "sd": values.std(ddof=1) / 2, "median": 2, "low": 1.525, "high": 2.475}
    assert load("outputs/c").uncertainty["edge"] == pytest.approx(expected)
    x, low, _, high = load("outputs/c").arrays["band"]
    assert (x[0], low[0], high[0]) == pytest.approx((0, 1.525, 2.475))
    again = cli("run", "outputs/c/config.yaml", "--out", "again", "--no-figure")
    assert again.status == 0 and drawn("again") == drawn()


def test_a_misspelt_column_is_named(cli):
    Path("d.csv").write_text("a,Slope\n1,2\n2,3\n")
    record = cli("run", "c.yaml", "--json", "--no-figure", config=SLAB.replace("a: 2", "a: 2, slope: 1") + TABLE).json
    assert record["warning_codes"] == ["column-passed-over"] and record["details"]["uncertain"]["parameters"] == ["a"]


def test_failed_draws_are_named_and_set_the_exit_status(cli):
    Path("d.csv").write_text("a\n1\n-1\n3\n")
    result = cli("run", "c.yaml", "--json", "--no-figure", config=SLAB + TABLE)
    assert result.status == 1 and "1 of 3 draws (row 2) failed" in result.err
    assert [(row["status"], row["edge"][:3]) for row in drawn()][1] == ("failed", "")
    assert result.json["uncertainty"]["edge"]["mean"] == pytest.approx(2)


def test_a_draw_that_does_not_converge_sets_it_too(cli):
    Path("d.csv").write_text("lambda\n0.5\n0.9999999999\n")
    config = "problem: {kernel: 1, forcing: 1, lambda: 0.5, domain: [0, 1]}\nreport: {end: u(1)}\n" + TABLE
    assert cli("run", "c.yaml", "--no-figure", config=config).status == 3
    assert [row["status"] for row in drawn()] == ["ok", "not-converged"]


def test_a_killed_run_resumes_with_its_seed(cli, monkeypatch):
    run, solved = shares.Share.run, []

    def counted(share, threads):
        if share.indices[0] == 1000 and "stop" not in solved:
            solved.append("stop")
            raise KeyboardInterrupt
        solved.append(int(share.indices[0]))
        return run(share, threads)

    monkeypatch.setattr(shares.Share, "run", counted)
    assert cli("run", "c.yaml", "--no-figure", "--jobs", 1, config=SLAB + LAW).status == 130
    assert cli("run", "c.yaml", "--no-figure").status == 0 and solved == [0, 500, "stop", 1000]
    assert_edges_hold(drawn())
    assert not Path("outputs/c/.fe2kind-draws").exists()
    seed = json.loads(Path("outputs/c/summary.json").read_text())["seed"]
    cli("run", "c.yaml", "--no-figure", "--out", "whole", "--jobs", 2, config=f"{SLAB}{LAW}seed: {seed}")
    assert drawn("whole") == drawn()


@pytest.mark.slow
def test_workers_and_a_cluster_change_no_number(cli):
    from distributed import LocalCluster

    Path("d.csv").write_text("a\n" + "".join(f"{value}\n" for value in [*np.linspace(1, 3, 9), *range(400, 406)]))
    assert cli("run", "c.yaml", "--no-figure", "--jobs", 1, config=SLAB + TABLE).status == 0
    assert cli("run", "c.yaml", "--no-figure", "--jobs", 2, "--out", "pool").status == 0
    with LocalCluster(n_workers=1, threads_per_worker=2, dashboard_address=None, processes=False) as cluster:
        cli("run", "c.yaml", "--no-figure", "--scheduler", cluster.scheduler_address, "--out", "cluster")
    assert drawn("pool") == drawn("cluster") == drawn()


def test_each_run_of_an_experiment_has_its_draws(cli):
    Path("d.csv").write_text("a\n1\n3\n")
    assert cli("run", "c.yaml", "--no-figure", config=SLAB + TABLE + "sweep: {problem.forcing: [1, 2]}").status == 0
    assert [(row["run"], round(float(row["edge"]), 8)) for row in drawn()] == [
        ("1", 1.5),
        ("1", 2.5),
        ("2", 3),
        ("2", 5),
    ]


@pytest.mark.parametrize(
    ("settings", "name", "truth", "tolerance"),
    [
        ({"equation": "u(x) = a*integral(u(y)/(1 + u(y)))", "report": {"q": "u(0)"}}, "q", lambda a: a - 1, 1e-8),
        ({"kernel": "a", "domain": [[0, 1], [0, 2]]}, "eigenvalue", lambda a: 2 * a, 1e-8),
        ({"kernel": "a", "domain": {"integers": [1, 3]}}, "eigenvalue", lambda a: 3 * a, 1e-8),
        ({"kernel": "a*(2 + 1i)"}, "eigenvalue_imag", lambda a: a, 1e-8),
        ({"kernel": lambda x, y: x * y, "report": {"q": "a*eigenvalue"}}, "q", lambda a: a / 3, 1e-8),
        (
            {
                "kernel": {"p from s": 1, "s from p": "a", "s from s": 1},
                "states": {"p": [0, 1], "s": "discrete"},
                "domain": None,
            },
            "eigenvalue",
            lambda a: 0.5 + np.sqrt(0.25 + a),
            1e-8,
        ),
        (
            {"kernel": "a*b", "find": {"parameter": "b", "between": [0.1, 1], "so_that": "eigenvalue = 1"}},
            "b",
            lambda a: 1 / a,
            1e-8,
        ),
        pytest.param(
            {"kernel": "a*(1 + x)", "solver": {"name": "smc", "particles": 300}},
            "eigenvalue",
            lambda a: 1.5 * a,
            0.03,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_draws_go_with_every_kind_of_problem(settings, name, truth, tolerance):
    uncertain = {"laws": {"a": {"name": "uniform", "low": 2, "high": 3}}, "count": 3}
    solution = solve(**{"domain": [0, 1]} | settings, parameters={"a": 2.5, "b": 1}, uncertain=uncertain, seed=1)
    values = truth(solution.arrays["draws_values"][:, 0])
    assert solution.converged and solution.uncertainty[name]["mean"] == pytest.approx(values.mean(), rel=tolerance)
