"""Names → problems and solvers. Other packages add theirs as entry points in fe2kind.problems and fe2kind.solvers."""

from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import Generic, TypeVar

from fe2kind_cli.errors import InputError, suggest
from fe2kind_cli.problems.base import Problem
from fe2kind_cli.settings import Settings, fold
from fe2kind_cli.solvers.base import Solver

T = TypeVar("T", bound=Settings)


class Registry(Generic[T]):
    """A class is imported when it is first asked for, so a broken plug-in harms only those who use it."""

    def __init__(self, kind: str, base: type[T], built_in: dict[str, str]) -> None:
        self.kind, self._base, self.built_in = kind, base, built_in

    @cached_property
    def _plug_ins(self) -> dict[str, str]:
        return {fold(point.name): point.value for point in entry_points(group=f"fe2kind.{self.kind}s")}

    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.built_in, *sorted(self._plug_ins)]))

    def proper(self, name: object) -> str:
        """The registered spelling of a name."""
        if isinstance(name, str):
            for spelling in (fold(name), fold(name).replace("oem", "om"), fold(name).replace("-", "")):
                if spelling in self.built_in or spelling in self._plug_ins:
                    return spelling
        raise InputError(f"unknown {self.kind} '{name}'. {suggest(str(name), self.names())}", (self.kind, "name"))

    def __getitem__(self, name: str) -> type[T]:
        name = self.proper(name)
        try:
            found = EntryPoint(name, self.built_in.get(name) or self._plug_ins[name], self.kind).load()
        except Exception as error:
            raise InputError(f"the {self.kind} '{name}' is installed but cannot be loaded: {error!r}") from error
        if not (isinstance(found, type) and issubclass(found, self._base)):
            raise InputError(f"the {self.kind} '{name}' is not a subclass of fe2kind_cli.{self._base.__name__}.")
        return found


PROBLEMS = Registry(
    "problem",
    Problem,
    {
        "formula": "fe2kind_cli.problems.formula:FormulaProblem",
        "gaussian-toy": "fe2kind_cli.problems.gaussian_toy:GaussianToy",
        "karhunen-loeve-exp": "fe2kind_cli.problems.karhunen_loeve:ExponentialCovariance",
        "karhunen-loeve-sqexp": "fe2kind_cli.problems.karhunen_loeve:SquaredExponentialCovariance",
        "gp-ssm": "fe2kind_cli.problems.gp_ssm:GpSsm",
    },
)
SOLVERS = Registry(
    "solver",
    Solver,
    {
        "nystrom": "fe2kind_cli.solvers.nystrom:Nystrom",
        "smc": "fe2kind_cli.solvers.smc:Smc",
        "wgf": "fe2kind_cli.solvers.wgf:Wgf",
        "rjmcmc": "fe2kind_cli.solvers.rjmcmc:Rjmcmc",
    },
)
