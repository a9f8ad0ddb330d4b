"""From the text of a config to a Plan. Every fault is reported with the file and the line, or the option, at fault."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fe2kind_cli import limits
from fe2kind_cli.config.blocks import validate
from fe2kind_cli.config.document import Document, parse_document
from fe2kind_cli.config.model import METRICS, Config, Panel, Study
from fe2kind_cli.config.overrides import apply_overrides, parse_override
from fe2kind_cli.config.plan import Case, Plan, digest
from fe2kind_cli.config.studies import Expansion, Selection
from fe2kind_cli.errors import InputError, suggest
from fe2kind_cli.formula.scope import Scope
from fe2kind_cli.inputs.text import decode, guesses_letters, read_bytes
from fe2kind_cli.settings import fold


@contextmanager
def _located(document: Document, study: str | None = None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not error.key:
            raise
        paths = [error.key] if study is None else [("studies", study, *error.key), error.key]
        if error.key[0] == "solvers" and (option := document.origin(("solver", *error.key[2:]))).startswith("--set"):
            where = option
        else:
            where = document.origin(*paths)
        raise type(error)(f"{where}: {'.'.join(map(str, error.key))}: {error}") from None


def _studies(config: Config) -> dict[str | None, dict[str, Any]]:
    top = {key: getattr(config, key) for key in Study.model_fields} | config.questions()
    if not config.studies:
        return {None: top}
    merged: dict[str | None, dict[str, Any]] = {}
    for name, study in config.studies.items():
        own = {key: getattr(study, key) for key in study.model_fields_set} | study.questions()
        merged[name] = top | ({"solver": None, "solvers": None} if own.keys() & {"solver", "solvers"} else {}) | own
    return merged


def parse_plan(
    data: bytes, path: Path | None, settings: Sequence[str] = (), selection: Selection | None = None
) -> Plan:
    """`path` is None for standard input. A selection makes it a comparison of solvers."""
    name = "standard input" if path is None else str(path)
    document, overrides = parse_document(decode(data, name), name), [parse_override(text) for text in settings]
    if not isinstance(document.data, dict):
        cause = "the config is empty" if document.data is None else "a config is a mapping of keys to values"
        raise InputError(f"{name}, line 1: {cause}. It needs at least a 'problem'; `fe2kind init formula` writes one.")
    with _located(document):
        config = validate(Config, apply_overrides(document.data, overrides, document, of_study=False))
    cases: list[Case] = []
    notes = [f"{name} is not UTF-8, so it is read as Windows-1252. Check its labels."] * guesses_letters(data)
    stored, single = {}, not config.studies and selection is None
    for study_name, given in _studies(config).items():
        with _located(document, study_name):
            study = validate(Study, apply_overrides(given, overrides, document, of_study=True))
            expansion = Expansion(study, study_name, path.parent if path else Path(), selection)
            cases += expansion.cases(limits.RUNS - sum(case.replicates for case in cases))
        stored[study_name], notes = expansion.filled, notes + expansion.notes
        single &= study.solvers is None and not study.sweep and (study.replicates or 1) == 1
    filled = {"studies": stored} if config.studies else stored[None]
    if single:
        label = {} if cases[0].label == cases[0].solver["name"] else {"label": cases[0].label}
        filled = {"problem": cases[0].problem, "solver": cases[0].solver | label} | cases[0].questions
    if config.figure:
        with _located(document):
            panels = [_checked(panel, index, cases) for index, panel in enumerate(config.figure)]
        filled |= {"figure": [panel.model_dump(exclude_defaults=True) for panel in panels]}
    notes = list(dict.fromkeys(notes))
    stem = path.stem if path else f"stdin-{digest(filled, config.seed)[:8]}"
    return Plan(cases, filled, config.seed, Path(config.output or Path("outputs") / stem).expanduser(), single, notes)


def _checked(panel: Panel, index: int, cases: list[Case]) -> Panel:
    """The panel, with its metric spelled properly."""
    known = {"study": {case.study or "" for case in cases}, "x": {key for case in cases for key in case.point}}
    for key, choices in known.items():
        if (value := getattr(panel, key)) is not None and value not in choices:
            raise InputError(f"there is no '{value}'. {suggest(value, filter(None, choices))}", ("figure", index, key))
    try:
        Scope(1).scalar(panel.against or 0)
    except InputError as error:
        raise InputError(str(error), ("figure", index, "against")) from None
    asked = {name for case in cases for name in case.questions.get("report", ())}
    asked |= {case.questions["find"]["parameter"] for case in cases if "find" in case.questions}
    y = panel.y if panel.y in asked else next((name for name in METRICS if fold(name) == fold(panel.y)), None)
    if y is None:
        raise InputError(f"unknown value '{panel.y}'. {suggest(panel.y, [*asked, *METRICS])}", ("figure", index, "y"))
    return panel.model_copy(update={"y": y})


def load_plan(path: Path, settings: Sequence[str] = (), selection: Selection | None = None) -> Plan:
    return parse_plan(read_bytes(path, limits.CONFIG_BYTES), path, settings, selection)
