"""Validate a `problem:` or `solver:` block, and edit blocks by dotted paths."""

import json
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import InputError, KeyPath
from fe2kind_cli.problems.base import Problem
from fe2kind_cli.questions.asked import Asked
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.registry import PROBLEMS, SOLVERS, Registry
from fe2kind_cli.settings import Settings, fold
from fe2kind_cli.solvers.base import Solver

T = TypeVar("T", bound=Settings)
Block = dict[str, Any]


def validate(model: type[T], data: Any, at: KeyPath = (), folder: Path = Path()) -> T:
    """Raises InputError for the first fault, with the path of its key."""
    try:
        return model.model_validate(data, context={"folder": folder})
    except ValidationError as failure:
        error = failure.errors()[0]
    inner = error.get("ctx", {}).get("key")
    path = (*at, *error["loc"], *([] if inner is None else [inner]))
    if error["type"] == "fe2kind":
        raise InputError(error["msg"], path)
    if error["type"] == "missing":
        raise InputError("this is required, but missing.", path)
    message = "a mapping of keys to values is expected" if error["type"] == "model_type" else error["msg"]
    raise InputError(f"{message.replace('Input should', 'it should')}, not {str(error['input'])[:60]!r}.", path)


def key_in(mapping: dict[Any, Any], name: str) -> Any:
    """The key that spells `name`: itself if it is there, else another spelling, else `name`."""
    return name if name in mapping else next((key for key in mapping if fold(str(key)) == fold(name)), name)


def as_block(value: Any, at: KeyPath) -> Block:
    """A copy of a block, which may have been written as a bare name, with `name` and `label` spelled so."""
    if value is not None and not isinstance(value, str | dict):
        raise InputError("a name or a mapping of settings is expected.", at)
    block = dict(value) if isinstance(value, dict) else {} if value is None else {"name": value}
    for name in ("label", "name"):
        if (key := key_in(block, name)) in block:
            block = {name: block.pop(key)} | block
    return block


def unlabelled(block: Block) -> Block:
    return {key: value for key, value in block.items() if key != "label"}


def assign(target: Any, path: Sequence[str], value: Any) -> Any:
    """A copy of `target` with the value at the path replaced. A bare name on the way becomes a block."""
    if not path:
        return value
    if isinstance(target, list):
        if not path[0].isdecimal() or int(path[0]) >= len(target):
            raise InputError(f"'{path[0]}' is not an index of a list of {len(target)}, counted from 0.")
        return [assign(item, path[1:], value) if index == int(path[0]) else item for index, item in enumerate(target)]
    block = target if isinstance(target, dict) else {"name": target} if isinstance(target, str) else {}
    key = key_in(block, path[0])
    if fold(path[0]) == "parameters" and len(path) > 1 and path[1] not in (block.get(key) or {}):
        raise InputError(f"the problem has no parameter '{path[1]}'. Define it under 'parameters' first.")
    return block | {key: assign(block.get(key), path[1:], value)}


def accepts(block: Block, key: str) -> bool:
    """Whether a solver block can take a key. One that has no name yet can take any."""
    return "name" not in block or fold(key) in ("name", "label", *SOLVERS[block["name"]].spellings())


def _settings(registry: Registry[T], block: Block, folder: Path) -> T:
    settings = {key: value for key, value in block.items() if key != "name"}
    return validate(registry[block["name"]], settings, (registry.kind,), folder)


def filled_problem(block: Block, folder: Path = Path()) -> Block:
    """The block with its proper name and every default. A block that has formulas need not be named."""
    if not block.get("name") and all(key_in(block, key) not in block for key in ("kernel", "equation", "equations")):
        raise InputError(
            f"a problem needs a 'name' ({', '.join(PROBLEMS.names())}), a 'kernel' or an 'equation'.", ("problem",)
        )
    name = PROBLEMS.proper(block.get("name") or "formula")
    return {"name": name} | _settings(PROBLEMS, block | {"name": name}, folder).as_config()


def solver_of(block: Block) -> Solver:
    return _settings(SOLVERS, block, Path())


def filled_solver(block: Block) -> Block:
    return {"name": SOLVERS.proper(block["name"])} | solver_of(block).as_config()


def problem_of(block: Block) -> tuple[Problem, Equation]:
    """The problem and the equation of a filled block. Runs that share a block share these, and all that they cache."""
    return _built(json.dumps(block))


def problem_at(block: Block, found: dict[str, float] | None) -> tuple[Problem, Equation]:
    """The same, at the value that `find` came to."""
    for name, value in (found or {}).items():
        block = {"name": block["name"]} | problem_of(block)[0].varied(name, value).as_config()
    return problem_of(block)


def inquiry_of(problem: Block, questions: Block) -> Inquiry | None:
    """None if nothing is asked."""
    built, equation = problem_of(problem)
    return Inquiry(built, validate(Asked, questions), equation) if questions else None


@lru_cache(maxsize=16)
def _built(text: str) -> tuple[Problem, Equation]:
    problem = _settings(PROBLEMS, json.loads(text), Path())
    try:
        problem.exact_solution()
        return problem, problem.equation()
    except InputError as error:
        error.key = ("problem", *error.key)
        raise
