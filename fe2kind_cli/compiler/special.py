"""Special functions in compiled code: SciPy's own C routines by name, and the source of fe2kind's."""

import ctypes
import inspect
import re

from fe2kind_cli.formula import tables
from fe2kind_cli.formula.matern import HEADER, POSITION_BITS

# Each routine of scipy.special.cython_special that is called, and how many numbers it takes.
_ROUTINES = {
    **dict.fromkeys(("psi", "erfcx", "log_ndtr", "ellipkm1", "ellipe", "gammaln"), 1),
    **dict.fromkeys(("jv", "yv", "ive", "kve", "expn", "hyp0f1", "gammainc", "gammaincc", "stdtr"), 2),
    **dict.fromkeys(("betainc", "chndtr"), 3),
}
_INLINE = '@njit(error_model="numpy", _nrt=False)'
_SELECT = f"{_INLINE}\ndef select(condition, yes, no):\n    return yes if condition else no\n"
_LOOK_UP = f"""\
@njit(fastmath={{"contract"}}, forceinline=True, error_model="numpy", _nrt=False)
def look_up(p, from_end, z):
    # A table of cubics at the end of the constants; see formula/matern.py.
    at = uint64(len(p)) - uint64(from_end)
    lowest, highest = p[at], p[at + uint64(1)]
    z = z if z > lowest else lowest
    bits = np.float64(z if z < highest else highest).view(np.int64)
    at += uint64({HEADER} + 4 * ((bits >> {POSITION_BITS}) - (np.float64(lowest).view(np.int64) >> {POSITION_BITS})))
    t = np.int64(((bits & {(1 << POSITION_BITS) - 1}) << {52 - POSITION_BITS}) | {1023 << 52}).view(np.float64) - 1.0
    return ((p[at] * t + p[at + uint64(1)]) * t + p[at + uint64(2)]) * t + p[at + uint64(3)]
"""


def _calls(name: str, source: str) -> bool:
    return re.search(rf"(?<![\w.]){name}\(", source) is not None


def _wrapper(name: str) -> str:
    """Cython's routines take one more argument, a flag of its own."""
    arguments = "abc"[: _ROUTINES[name]]
    signature = ", ".join(["types.float64"] * len(arguments) + ["types.intc"])
    return (
        f'scipy_{name} = types.ExternalFunction("fe2kind_{name}", types.float64({signature}))\n'
        f"{_INLINE}\ndef {name}({', '.join(arguments)}):\n    return scipy_{name}({', '.join(arguments)}, 0)\n"
    )


def definitions_for(source: str) -> str:
    """The definitions that generated source needs before it. It is empty if no special function is called."""
    from fe2kind_cli.formula.special import COMPILED

    own: list[str] = []
    for function in reversed(COMPILED):  # each calls only those before it
        if _calls(function.__name__, source + "".join(own)):
            own.insert(0, f"{_INLINE}\n{inspect.getsource(function)}")
    callers = source + "".join(own)
    parts = [_wrapper(name) for name in _ROUTINES if _calls(name, callers)]
    parts += [text for name, text in (("select", _SELECT), ("look_up", _LOOK_UP)) if _calls(name, callers)]
    parts += [f"{_INLINE}\n{text}" for name, text in tables.COMPILED.items() if _calls(name, callers)]
    return (
        "\n".join(["from typing import Any\nfrom numba import types, uint64\n", *parts, *own, ""])
        if parts or own
        else ""
    )


def link(source: str) -> None:
    """Tell LLVM where the routines are that the source names. Cached machine code refers to them by name too."""
    names = [name for name in _ROUTINES if f'"fe2kind_{name}"' in source]
    if not names:
        return
    from llvmlite import binding
    from scipy.special import cython_special

    signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    for name in names:
        wanted = f"double ({'double, ' * _ROUTINES[name]}int".encode()
        for key, capsule in cython_special.__pyx_capi__.items():  # a routine has one for each type of argument
            if re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{name}", key) and signature_of(capsule).startswith(wanted):
                binding.add_symbol(f"fe2kind_{name}", address_of(capsule, signature_of(capsule)))
