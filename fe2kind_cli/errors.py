"""The errors that users see. Each carries its exit status, and a message that names the cause."""

import difflib
from collections.abc import Iterable

KeyPath = tuple[str | int, ...]


class Fe2kindError(Exception):
    """Base of every error that fe2kind raises on purpose."""

    exit_status = 1


class InputError(Fe2kindError):
    """A config, table, option or folder cannot be used. `key` is the setting at fault, if one is."""

    exit_status = 2

    def __init__(self, message: str, key: KeyPath = ()) -> None:
        super().__init__(message)
        self.key = key


class DeclinedError(InputError):
    """A solver does not apply to the equation."""


class DivergenceError(InputError):
    """The integral over y has no value at one x."""

    def __init__(self, message: str, key: KeyPath = (), x: float = 0.0) -> None:
        super().__init__(message, key)
        self.x = x


class SolveError(Fe2kindError):
    """The input was understood, but no solution came out."""


class StoreError(Fe2kindError):
    """A result could not be written. What was stored before is intact."""


def suggest(word: str, valid: Iterable[str]) -> str:
    """A sentence with the nearest valid spelling, or else with the choices."""
    choices = {choice.lower(): choice for choice in valid}
    near = difflib.get_close_matches(word[:60].lower(), choices, n=1)
    if near:
        return f"Did you mean '{choices[near[0]]}'?"
    return f"Choose from: {', '.join(sorted(choices.values()))}." if choices else ""
