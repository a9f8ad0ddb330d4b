"""The values of a problem's parameters at which `uncertain` solves it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.errors import InputError
from fe2kind_cli.inputs import shapes
from fe2kind_cli.inputs.draws import Index, read_draws
from fe2kind_cli.problems.base import Problem
from fe2kind_cli.problems.parameters import split_element
from fe2kind_cli.questions.asked import Asked
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.questions.laws import USUAL_COUNT

_KEY = ("uncertain",)


class Draws(NamedTuple):
    names: list[str]
    values: Floats  # (draws, parameters)
    passed_over: list[str]  # a table's other columns


def _shapes(problem: Problem) -> dict[str, Index | None]:
    """`lambda` counts only where it is used: a fit may well have saved its growth rate under that name."""
    found: dict[str, Index | None] = dict.fromkeys(problem.names().keys() - {"lambda"})
    for name, index in map(split_element, problem.numbers(derived=True)):
        found[name] = tuple(max(i + 1, n) for i, n in zip(index, found.get(name) or index, strict=True))
    return found


def with_table_held(asked: Asked, problem: Problem, folder: Path) -> Asked:
    """With a name made from the table's content in place of its path."""
    if asked.uncertain is None or asked.uncertain.draws is None:
        return asked
    path, known = folder / Path(asked.uncertain.draws).expanduser(), _shapes(problem)
    try:
        name = shapes.hold_file(path, lambda file: read_draws(file, known), tuple(sorted(known.items())))
    except InputError as error:
        raise InputError(str(error), (*_KEY, "draws")) from None
    return asked.model_copy(update={"uncertain": asked.uncertain.model_copy(update={"draws": name})})


def draws_of(inquiry: Inquiry, seed: int) -> Draws:
    uncertain = inquiry.asked.uncertain
    assert uncertain is not None
    if uncertain.draws is not None:
        table = shapes.held(uncertain.draws)
        return Draws(table["names"].tolist(), table["values"], table["passed_over"].tolist())
    laws = {
        name: law for key, law in (uncertain.laws or {}).items() for name in inquiry.named(key, (*_KEY, "laws", key))
    }
    columns = [law.draws(name, uncertain.count or USUAL_COUNT, seed) for name, law in laws.items()]
    return Draws(list(laws), np.column_stack(columns), [])


def quantities_of(inquiry: Inquiry) -> list[str]:
    """What each draw is solved for."""
    equation, asked = inquiry.equation, inquiry.asked
    has_eigenvalue = equation.forcing is None and equation.nonlinear is None and equation.spectrum != "singular"
    return list(
        dict.fromkeys(
            [*([inquiry.sought] if asked.find else []), *(asked.report or {}), *["eigenvalue"] * has_eigenvalue]
        )
    )


def check_names(inquiry: Inquiry, names: list[str]) -> None:
    """Of the parameters that vary. Each column of the draws must have a name of its own."""
    for name in names:
        inquiry.named(name, _KEY)
    if not (quantities := quantities_of(inquiry)):
        raise InputError("name a quantity under 'report' to solve each draw for, such as u(0).", _KEY)
    if inquiry.asked.find and inquiry.sought in names:
        raise InputError(f"'{inquiry.sought}' is what 'find' looks for, so it cannot be drawn too.", _KEY)
    columns = [*names, "status", *quantities, *(f"{name}_error" for name in quantities)]
    for name in (name for name in columns if columns.count(name) > 1):
        raise InputError(f"two columns of the draws would be called '{name}'. Rename the quantity.", _KEY)


def check_draws(inquiry: Inquiry) -> None:
    if inquiry.asked.uncertain is not None:
        check_names(inquiry, draws_of(inquiry, 0).names)
