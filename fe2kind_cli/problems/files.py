"""Parameters that come from a file."""

from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.definitions import Definition, tabulated
from fe2kind_cli.inputs import shapes
from fe2kind_cli.inputs.arrays import read_array, read_function
from fe2kind_cli.settings import Number, Settings, Text


class FileParameter(Settings):
    file: Text
    columns: list[Text] | None = None
    """By name, or by number from 1. A function has two: its argument and its value."""
    between: Literal["linear", "steps", "cubic"] | None = None
    """It makes the table a function, and says how to go from row to row."""
    outside: Literal["ends"] | Number | None = None
    """The value past the first and the last row. Left out, an argument there is an error."""


def filled_file(given: dict[Any, Any], folder: Path) -> dict[str, Any]:
    """With the name of the numbers that are now held, in place of the file's."""
    try:
        settings = FileParameter.model_validate(given)
    except ValidationError as failure:
        error = failure.errors()[0]
        if error["loc"][:1] == ("outside",):
            raise InputError("'outside' is 'ends' or a number.") from None
        cause = f"{error['loc'][0]}: " if error["loc"] else ""
        raise InputError(f"{cause}{error['msg'].rstrip('.')}. A mapping here is {{file: PATH, ...}}.") from None
    if settings.outside is not None and settings.between is None:
        raise InputError("'outside' goes with a function. Say 'between: linear', steps or cubic.")
    read = partial(read_function if settings.between else read_array, columns=settings.columns)
    how = "function" if settings.between else "array", repr(settings.columns)
    name = shapes.hold_file(folder / Path(settings.file).expanduser(), read, how)
    if "values" not in shapes.held(name) or ("knots" in shapes.held(name)) != bool(settings.between):
        raise InputError(f"{name} does not hold {'a function' if settings.between else 'a vector or a matrix'}.")
    return {"file": name} | settings.model_dump(include={"between", "outside"}, exclude_none=True)


@lru_cache(maxsize=64)  # a sweep or a derivative defines each anew
def definition_of(name: str, file: str, between: str | None = None, outside: str | float | None = None) -> Definition:
    """From a parameter's name and its filled settings."""
    arrays = shapes.held(file)
    return arrays["values"] if between is None else tabulated(name, arrays["knots"], arrays["values"], between, outside)


def described(file: str, between: str | None = None, outside: str | float | None = None) -> str:
    arrays = shapes.held(file)
    if between is None:
        return " × ".join(map(str, arrays["values"].shape)) + " numbers from a file"
    knots, beyond = arrays["knots"], "" if outside is None else f", and {outside} outside"
    return f"{len(knots):,} rows from {knots[0]:.10g} to {knots[-1]:.10g}, {between} between them{beyond}"
