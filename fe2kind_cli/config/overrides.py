"""`--set key.path=value`, and the same edits as a sweep makes them."""

from typing import Any, NamedTuple

from fe2kind_cli.config.blocks import Block, accepts, as_block, assign, key_in
from fe2kind_cli.config.document import Document, folded, parse_document
from fe2kind_cli.config.model import Study
from fe2kind_cli.errors import InputError
from fe2kind_cli.settings import fold


class Override(NamedTuple):
    path: list[str]
    value: Any
    text: str


def parse_override(text: str) -> Override:
    key, equals, source = text.partition("=")
    path = [part.strip() for part in key.replace("[", ".").replace("]", "").split(".")]
    if not equals or not all(path):
        raise InputError(f"--set {text}: write --set key.path=value, as in --set solver.particles=1000.")
    if fold(path[0]) == "sweep" and len(path) > 1:
        path = ["sweep", ".".join(path[1:])]
    return Override([fold(path[0]), *path[1:]], parse_document(source, f"--set {key}").data, f"--set {text[:80]}")


def assign_solvers(solvers: list[Block], path: list[str], value: Any) -> list[Block]:
    """Give a setting to each solver that has it. If none has, all get it, and validation names the fault."""
    takers = [accepts(block, path[0]) for block in solvers]
    return [
        assign(block, path, value) if takes or not any(takers) else block
        for block, takes in zip(solvers, takers, strict=True)
    ]


def _apply(study: Block, path: list[str], value: Any) -> Block:
    sweep = study.get("sweep") or {}
    if isinstance(sweep, dict) and (swept := key_in(sweep, ".".join(path))) in sweep:
        return study | {"sweep": sweep | {swept: [value]}}  # a setting that is given is obeyed, even if it was swept
    if path[0] == "solver" and len(path) > 1 and study.get("solvers"):
        return study | {
            "solvers": assign_solvers([as_block(item, ("solvers",)) for item in study["solvers"]], path[1:], value)
        }
    if path in (["solver"], ["solvers"]):
        study = study | {"solver": None, "solvers": None}
    edited: Block = assign(study, path, value)
    return edited


def apply_overrides(study: Block, overrides: list[Override], document: Document, of_study: bool) -> Block:
    """Apply either the overrides of a study's keys, or those of the other top-level keys."""
    for path, value, text in overrides:
        if (path[0] in Study.spellings()) == of_study:
            try:
                study = _apply(study, path, value)
            except InputError as error:
                raise InputError(f"{text}: {error}") from None
            at = folded(tuple(int(part) if part.isdecimal() else part for part in path))
            document.origins = {key: where for key, where in document.origins.items() if key[: len(at)] != at} | {
                at: text
            }
    return study
