"""Limits on input, far above real use. Each is checked before the work that it bounds."""

from fe2kind_cli import host
from fe2kind_cli.errors import InputError

CONFIG_BYTES = 256 * 1024
CONFIG_DEPTH = 20
CONFIG_VALUES = 20_000  # after aliases are expanded
FORMULA_LENGTH = 10_000
FORMULA_DEPTH = 60
FORMULA_OPERATIONS = 30_000  # after vectors and parameters are expanded
DIMENSION = 100
MODES = 500
STATES = 2_000  # each whole number of an axis counts as one
SWEEP_POINTS = 10_000
RUNS = 200_000
DRAWS = 2_000_000
TABLE_BYTES = 16 * 1024 * 1024
TABLE_LINE = 100_000
TRAINING_ROWS = 2_000
KNOTS = 100_000
MESH_BYTES = 1 << 30
MESH_CELLS = 10_000_000
POINTS_BYTES = 256 << 20
POINTS = 5_000_000
MEMORY_SHARE = 0.8


def usable_memory() -> float:
    """In bytes."""
    return MEMORY_SHARE * host.machine_memory()


def require_memory(needed: float, setting: str) -> None:
    """Refuse a run that needs more bytes than the machine can give, naming the solver's setting to lower."""
    allowed = usable_memory()
    if needed > allowed:
        raise InputError(
            f"this run needs about {needed / 1e9:,.1f} GB of memory, and the limit on this machine is "
            f"{allowed / 1e9:,.1f} GB. Lower '{setting}'.",
            ("solver", setting),
        )
