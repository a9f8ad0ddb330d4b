"""`smc` as a solver of its own, and what `wgf` says when it runs no gradient flow."""

import pytest

from fe2kind_cli import solve_problem
from fe2kind_cli.config.load import parse_plan

SMALL = {"particles": 200, "steps": 50}


def plan(solver, dimension=1):
    return parse_plan(f"problem: {{name: gaussian-toy, dimension: {dimension}}}\nsolver: {solver}".encode(), None)


def test_wgf_with_no_scheme_gives_the_numbers_of_smc_under_its_own_keys():
    smc, wgf = (solve_problem("gaussian-toy", {"name": name} | SMALL, seed=1) for name in ("smc", "wgf"))
    assert (smc.mean, smc.mass, smc.warnings) == (wgf.mean, wgf.mass, wgf.warnings)
    assert wgf.origin.record["settings"]["scheme"] == "linear" and "scheme" not in wgf.details
    assert "sequential Monte Carlo" in wgf._repr_html_()


def test_the_automatic_choice_keeps_the_runs_that_it_had_as_wgf():
    chosen, named = plan("auto", 4), plan("wgf", 4)
    assert chosen.cases[0].solver["name"] == "smc" and chosen.fingerprint == named.fingerprint
    assert (
        plan("{name: smc, init: normal}").fingerprint == plan("{name: wgf, scheme: linear, init: normal}").fingerprint
    )
    assert plan("{init: normal}").cases[0].solver["name"] == "wgf"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("", "sequential Monte Carlo"),
        ("summation: numpy", "sequential Monte Carlo"),
        ("step_size: 0.1", "fixed-point drift"),
        ("scheme: balanced", None),
        ("scheme: paper", None),
    ],
)
def test_what_is_no_flow_is_said_to_be_none(settings, words):
    notes = plan(f"{{name: wgf, {settings}}}").notes
    assert [words in note and "scheme: balanced" in note for note in notes] == [True] * bool(words)


def test_the_figure_of_a_flow_has_its_particles_and_its_objective():
    solution = solve_problem("gaussian-toy", {"name": "wgf", "scheme": "paper"} | SMALL, seed=1)
    labels = [axes.get_ylabel() for axes in solution.plot().axes]
    assert labels[1:] == ["density of the particles", "objective (estimated KL divergence)"]
