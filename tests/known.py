"""Cases from a file in tests/data: a problem, and what nystrom must find of it."""

import numpy as np
import pytest
import yaml

from fe2kind_cli import solve_problem
from tests.conftest import DATA

TRUTH = 1e-11  # how well an expected value is known, unless its case says otherwise


def cases_in(name):
    cases = yaml.safe_load((DATA / name).read_text("utf-8"))
    return [pytest.param(case, id=case["id"], marks=[pytest.mark.slow] * case.get("slow", False)) for case in cases]


def assert_holds(entry, truth, tolerance=1e-8, known_to=TRUTH):
    """A quantity is near the truth, and its stated error covers the gap."""
    gap = abs(complex(entry["value"], entry.get("imag", 0)) - truth)
    assert gap <= tolerance * abs(truth)
    assert gap <= entry["error"] + known_to * abs(truth)


def assert_solved(case):
    expect, known_to = dict(case["expect"]), case.get("truth", TRUTH)
    asked = expect.pop("report", {})
    solution = solve_problem(case["problem"], report={f"q{index}": text for index, text in enumerate(asked)} or None)
    assert solution.converged or case.get("may_doubt"), solution.warnings
    for index, truth in enumerate(asked.values()):
        assert_holds(solution.report[f"q{index}"], truth, case["tolerance"], known_to)
    for key, truth in expect.items():
        gaps = np.abs(np.subtract(getattr(solution, key)[: len(truth)], truth))
        assert gaps.max() <= case["tolerance"] * abs(truth[0])
        assert (gaps <= np.add(getattr(solution.errors, key)[: len(truth)], known_to * abs(truth[0]))).all()
    return solution
