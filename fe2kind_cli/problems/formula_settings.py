"""The keys of the user's own equation, and which of them go together."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from fe2kind_cli.equation.equation import Wanted
from fe2kind_cli.errors import InputError, KeyPath
from fe2kind_cli.problems.base import Dimension, Modes, Problem
from fe2kind_cli.problems.files import filled_file
from fe2kind_cli.problems.shapes import filled_domain
from fe2kind_cli.settings import Positive, Text, invalid

Formula = str | float
Formulas = Formula | dict[Text, Formula]

_NOT_A_FORMULA = "a formula or a number is expected. Put quotes round a formula that starts with '[' or '{'."


class FormulaSettings(Problem):
    kernel: Formulas | None = None
    """k(x, y). y is the variable of integration, so a transition density is that of x given y. With `states`, a
    formula for each term, named `a from b`."""
    equation_: str | None = Field(None, alias="equation")
    """In place of `kernel` and `forcing`, the whole equation, which may be nonlinear: u(x) = 1 + integral(x*u(y)^2)."""
    equations: list[str] | None = None
    """The same with `states`: one for each."""
    start: Formulas | None = None
    """A first guess for a nonlinear equation, whose solution near it is given. With `states`, one for each."""
    domain: list[Any] | dict[str, Any] | None = None
    """[low, high] for every axis, or a list of these; ends may be infinite, and an axis may be {integers: [low, high]}.
    Or a shape: {mesh: FILE}, {points: FILE, columns: [...], weight: COLUMN}, or {box: [...], where: FORMULA}."""
    states: dict[Text, Any] | None = None
    """For a system, in place of `domain`: each unknown's name, and its domain or `discrete`."""
    forcing: Formulas | None = None
    """φ(x), or with `states` a formula for each that has one. Left out, the equation is an eigenproblem."""
    lambda_: Formula = Field(1.0, alias="lambda")
    """The number before the integral."""
    dimension: Dimension | None = None
    """Left out: the number of sides in the domain."""
    parameters: dict[str, Any] = Field(default_factory=dict)
    """Numbers, vectors, matrices, or formulas in x, y and other parameters, in any order. A key such as z(t) is a
    function, and {file: PATH} a vector, a matrix or, with `between`, a function from a table."""
    modes: Modes = 1
    """How many eigenpairs to find."""
    explained: Annotated[Positive, Field(lt=1)] | None = None
    """In place of `modes`: find as many as hold this share of the variance."""
    spectrum: Wanted = "largest"
    """Which eigenvalues, in which order: by magnitude or by real part. Or the singular values."""
    normalize: Literal["mass", "l2"] | None = None
    """The scale of eigenfunctions. Left out: mass for one mode, l2 for several."""
    breakpoints: list[Formula] = Field(default_factory=list)
    """Rough places that the formulas do not show: numbers, or formulas in x for curves y = f(x)."""
    exact: Formula | None = None
    """The solution, if you know it, to measure errors against."""

    @field_validator("kernel", "forcing", "start", "lambda_", "exact", mode="before")
    @classmethod
    def _formula(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, dict) and info.field_name in ("kernel", "forcing", "start"):
            for name in (name for name, one in value.items() if one is None or isinstance(one, bool | list | dict)):
                raise invalid(f"{_NOT_A_FORMULA} Inside {{...}}, quote one that holds a comma.", name)
        elif isinstance(value, bool | list | dict):
            raise invalid(_NOT_A_FORMULA)
        return value

    @field_validator("domain", mode="before")
    @classmethod
    def _listed(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, list | tuple | dict | None):
            raise invalid("a domain is [low, high], or a list of these. A mesh is given as {mesh: FILE}.")
        try:
            return (
                filled_domain(value, (info.context or {}).get("folder", Path())) if isinstance(value, dict) else value
            )
        except InputError as error:
            raise invalid(str(error), str(error.key[0]) if error.key else None) from None

    @field_validator("parameters")
    @classmethod
    def _with_files_read(cls, parameters: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        filled = dict(parameters)
        for name, source in parameters.items():
            try:
                if isinstance(source, dict):
                    filled[name] = filled_file(source, (info.context or {}).get("folder", Path()))
            except InputError as error:
                raise invalid(str(error), name) from None
        return filled

    @property
    def _texts(self) -> dict[KeyPath, str]:
        """The equations that are typed whole, by their keys."""
        if self.equation_ is not None:
            return {("equation",): self.equation_}
        return {("equations", index): text for index, text in enumerate(self.equations or ())}

    def _whole_or_in_parts(self) -> None:
        key = "equations" if self.equations is not None else "equation" if self.equation_ is not None else None
        if key is None:
            if self.kernel is None:
                raise invalid("this is required, but missing. Or type the whole 'equation'.", "kernel")
            if self.start is not None:
                raise invalid("a first guess goes with a nonlinear 'equation'.", "start")
            return
        for other in (other for other in ("kernel", "forcing") if getattr(self, other) is not None):
            raise invalid(f"'{key}' is the whole equation, so it does not go with '{other}'. Remove one.", key)
        if self.equations is not None and self.equation_ is not None:
            raise invalid("give 'equation' or 'equations', not both.", key)
        wanted = len(self.states or "u")
        if len(self._texts) != wanted:
            advice = "List one for each under 'equations'" if self.states else "Name the unknowns under 'states'"
            raise invalid(f"there are {len(self._texts)} equation(s) for {wanted} unknown(s). {advice}.", key)

    @model_validator(mode="after")
    def _one_or_several(self) -> Self:
        self._whole_or_in_parts()
        if self.states is None:
            for key in (key for key in ("kernel", "forcing", "start") if isinstance(getattr(self, key), dict)):
                raise invalid(f"{_NOT_A_FORMULA} Named formulas need 'states'.", key)
            if self.domain is None:
                raise invalid("this is required, but missing.", "domain")
            return self
        for key in (key for key in ("domain", "dimension", "exact") if getattr(self, key) is not None):
            raise invalid("this does not go with 'states', where each state has a domain of its own.", key)
        if not isinstance(self.start, dict | None):
            raise invalid("with 'states', name each state that has a guess, as in {plant: 1}.", "start")
        if not self._texts and (not isinstance(self.kernel, dict) or not self.kernel):
            raise invalid("with 'states', name each term of the kernel, as in 'plant from seeds: 0.15'.", "kernel")
        if not isinstance(self.forcing, dict | None):
            raise invalid("with 'states', name each state that has a forcing, as in {plant: 1}.", "forcing")
        return self
