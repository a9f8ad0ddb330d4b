"""A problem's parameters: the order in which they are defined, and the numbers in them that can be varied."""

import re
from collections.abc import Iterator
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from fe2kind_cli.errors import InputError, KeyPath
from fe2kind_cli.formula.definitions import signature
from fe2kind_cli.formula.functions import Tensor
from fe2kind_cli.formula.scope import CONSTANTS
from fe2kind_cli.formula.syntax import Tree, parse


def names_in_tree(tree: Tree) -> Iterator[str]:
    """A function that is called has () after its name."""
    if tree.kind == "name":
        yield tree.text
    elif tree.kind == "call":
        yield tree.text.rstrip("'″") + "()"
    for child in tree.children:
        yield from names_in_tree(child)


def names_in(source: Any) -> list[str]:
    """The names that a number, a formula or nested lists of these use. A faulty formula is reported elsewhere."""
    if isinstance(source, list | tuple):
        return [name for item in source for name in names_in(item)]
    try:
        return list(names_in_tree(parse(source))) if isinstance(source, str) else []
    except InputError:
        return []


def split_element(name: str) -> tuple[str, tuple[int, ...]]:
    """'A[0, 1]' as ('A', (0, 1))."""
    name, _, index = name.partition("[")
    return name.strip(), tuple(map(int, re.findall(r"\d+", index)))


def used_as(key: str, source: Any) -> str:
    """A parameter as `names_in` has it. A number does not hide a function of the same name, nor a function a number."""
    name, arguments = signature(key)
    return f"{name}()" if arguments or (isinstance(source, dict) and "between" in source) else name


def key_of(name: str) -> KeyPath:
    return ("lambda",) if name == "lambda" else ("parameters", name)


def in_order(sources: dict[str, Any]) -> list[str]:
    """A parameter that is named like a constant, as `e` may be, replaces it only in the parameters below itself."""
    uses: dict[str, list[str]] = {}
    keys = {used_as(key, source): key for key, source in sources.items()}
    for key, source in sources.items():
        used = [keys[name] for name in names_in(source) if name in keys and name not in signature(key)[1]]
        uses[key] = [other for other in used if other in uses or other not in CONSTANTS]
    for place, name in enumerate(sources):
        if name in CONSTANTS:
            uses[name] += [above for above in list(sources)[:place] if name in names_in(sources[above])]
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise InputError(f"these are defined in a circle: {' uses '.join(circle)}.", key_of(circle[0])) from None


def numbers_in(sources: dict[str, Any], values: dict[str, Tensor], derived: bool) -> dict[str, float]:
    """Each finite real entry. Unless `derived`, only those that no other parameter determines."""
    found, defined = {}, {used_as(key, source) for key, source in sources.items()}
    for name, source in sources.items():
        for index, entry in np.ndenumerate(values.get(name, [])):
            listed = reduce(lambda items, at: items[at] if isinstance(items, list) else items, index, source)
            is_free = name == "lambda" or defined.isdisjoint(names_in(listed))
            if entry.op == "const" and np.isfinite(entry.value) and (derived or is_free):
                found[name + (str(list(index)) if index else "")] = entry.value
    return found


def with_element(source: Any, current: Tensor, index: tuple[int, ...], value: Any, is_covariance: bool) -> Any:
    """A vector or a matrix as nested lists, with one element changed. A covariance stays symmetric."""
    entries = np.array(source, dtype=object)
    if entries.shape != current.shape:  # it is given by a formula
        entries = np.frompyfunc(lambda entry: entry.value, 1, 1)(current)
    is_symmetric = current.ndim == 2 and current.shape == current.T.shape and (current == current.T).all()
    for place in (index, index[::-1]) if is_symmetric and is_covariance else (index,):
        entries[place] = value
    return entries.tolist()
