"""The commands that help to write a config: `list`, `init` and `check`."""

from pathlib import Path
from typing import Any

import numpy as np

from fe2kind_cli.checks import mistakes
from fe2kind_cli.cli import terminal
from fe2kind_cli.cli.solving import read_plan
from fe2kind_cli.cli.templates import template_names
from fe2kind_cli.config.blocks import inquiry_of, problem_of, solver_of
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.domains.states import States
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import InputError, StoreError, suggest
from fe2kind_cli.experiment.solve import resolve
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.registry import PROBLEMS, SOLVERS, Registry
from fe2kind_cli.results.files import require_usable_name
from fe2kind_cli.results.formats import config_bytes
from fe2kind_cli.settings import fold


def _entries(registry: Registry[Any]) -> list[list[str]]:
    lines = []
    for name in registry.names():
        try:
            model = registry[name]
        except InputError as error:
            terminal.warn(str(error))
            continue
        lines += [
            [f"  {name}", (model.__doc__ or "").strip().split("\n")[0]],
            ["", "settings: " + ", ".join(model.spellings().values())],
        ]
    return lines


def list_names() -> None:
    for title, registry in (("Problems", PROBLEMS), ("Solvers", SOLVERS)):
        terminal.emit(f"{title}\n")
        terminal.table(_entries(registry))
    terminal.emit("Templates for `fe2kind init`\n")
    terminal.table(
        [[f"  {name}", path.read_text("utf-8").split("\n")[0].lstrip("# ")] for name, path in template_names().items()]
    )


def _template(name: str) -> tuple[str, str]:
    """The proper name, and the text."""
    templates, name = template_names(), fold(name).removesuffix(".yaml")
    if name in templates:
        return name, templates[name].read_text("utf-8")
    if name in PROBLEMS.names():
        problem = PROBLEMS[name]
        required = [field.alias or key for key, field in problem.model_fields.items() if field.is_required()]
        block = {"name": name} | dict.fromkeys(required) | problem.defaults()
        return name, f"# {(problem.__doc__ or name).strip().splitlines()[0]}\n" + config_bytes(
            {"problem": block}
        ).decode()
    raise InputError(f"there is no template '{name}'. {suggest(name, [*templates, *PROBLEMS.names()])}")


def init(name: str, out: Path | None, force: bool) -> None:
    name, text = _template(name)
    path = out or Path(f"{name}.yaml")
    if str(path) == "-":
        terminal.emit(text)
        return
    require_usable_name(path)
    try:
        with path.open("w" if force else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already. Add --force to replace it, or use --out.") from None
    except OSError as error:
        raise StoreError(f"cannot write {path}: {error.strerror}.") from None
    terminal.note(f"Wrote {path}. Edit it, then: fe2kind run {path}")


def _question_lines(inquiry: Inquiry) -> list[list[str]]:
    lines = [["report", f"{name} = {formula}"] for name, formula in (inquiry.asked.report or {}).items()]
    if inquiry.sensitivity:
        lines.append(["sensitivity", "to " + ", ".join(inquiry.sensitivity)])
    if find := inquiry.asked.find:
        low, high = find.between
        lines.append(["find", f"{inquiry.sought} between {low:.10g} and {high:.10g}, so that {find.so_that}"])
    if follow := inquiry.asked.follow:
        lines.append(["follow", f"{inquiry.followed} from {follow.between[0]:.10g} to {follow.between[1]:.10g}"])
    return lines


def _equation_lines(equation: Equation) -> list[list[str]]:
    """A problem with named states describes its own equations."""
    is_named, integral = isinstance(equation.domain, States), "∫ k(x, y) u(y) dy"
    integral += ", summed over the whole numbers" * bool(equation.domain.whole.any())
    if equation.nonlinear is not None:
        return [["equation", f"nonlinear, with {len(equation.nonlinear.integrals)} integral(s) to compute"]]
    if equation.forcing is not None:
        return [["equation", f"u(x) = φ(x) + λ {integral}"]] * (not is_named) + [["λ", f"{equation.lam:.10g}"]]
    form = "an eigenproblem" if is_named else f"μ u(x) = {integral}"
    modes = (
        f"{equation.modes} mode(s)" if equation.explained is None else f"{100 * equation.explained:g}% of the variance"
    )
    return [["equation", f"{form}, for {modes}, normalised by {equation.normalize}"]]


def _domain_lines(domain: Domain) -> list[list[str]]:
    if not isinstance(domain, States):
        return [["domain", str(domain)]]
    return [["state", f"{name} on {box}" if box.dimension else f"{name}, discrete"] for name, box in domain.states]


def check(config: Path, settings: list[str]) -> None:
    plan = read_plan(config, settings)
    for note in plan.notes:
        terminal.note(note)
    for study in dict.fromkeys(case.study for case in plan.cases):
        cases = [case for case in plan.cases if case.study == study]
        problem, equation = problem_of(cases[0].problem)
        lines = [["problem", cases[0].problem["name"] + (f" (study {study})" if study else "")]]
        lines += [*_equation_lines(equation), *map(list, problem.describe().items()), *_domain_lines(equation.domain)]
        inquiry = inquiry_of(cases[0].problem, cases[0].questions)
        lines += _question_lines(inquiry) if inquiry else []
        with np.errstate(all="ignore"):
            for finding in mistakes.before_solving(equation):
                terminal.warn(finding.sentence)
            for case in (case for case in cases if case.point == cases[0].point):
                resolve(case.solver["name"], solver_of(case.solver), equation, inquiry)
                lines.append(["solver", case.label])
        terminal.table([*lines, ["runs", f"{sum(case.replicates for case in cases):,}"]])
