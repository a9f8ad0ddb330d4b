"""The partial derivatives of the special functions."""

from collections.abc import Callable

from fe2kind_cli.formula import distributions, tables
from fe2kind_cli.formula.graph import ONE, ZERO, Expr, apply

_ROOT_PI = 1.772453850905516
_STEP = 1e-3  # relative: a difference of fourth order then keeps about twelve digits
_SERIES = 1e-5  # below this m the elliptic integrals' slopes cancel, and two terms of their series are as good

Partial = Callable[..., Expr] | None  # from the node and its arguments; None where there is no closed form


def _neighbours(op: str, order: Expr, x: Expr, sign: float) -> Expr:
    return (apply(op, order - 1, x) + sign * apply(op, order + 1, x)) / 2


def _airy_growth(x: Expr) -> Expr:
    return apply("sqrt", apply("max", x, 0.0))


def _near_zero(m: Expr, series: Expr, otherwise: Expr) -> Expr:
    return apply("where", apply("positive", _SERIES - apply("abs", m)), series, otherwise)


def _ellipk_slope(f: Expr, p: Expr) -> Expr:
    m = 1 - p
    return -_near_zero(m, _ROOT_PI**2 / 8 * (1 + 9 / 8 * m), (apply("ellipe", m) - p * f) / (2 * m * p))


def _ellipe_slope(f: Expr, m: Expr) -> Expr:
    return _near_zero(m, -(_ROOT_PI**2) / 8 * (1 + 3 / 8 * m), (f - apply("ellipkm1", 1 - m)) / (2 * m))


def _gamma_density(shape: Expr, x: Expr) -> Expr:
    return distributions.DISTRIBUTIONS["gamma"].pdf(x, shape, ONE)


def _edge_density(f: Expr, z: Expr) -> Expr:
    return apply("exp", -0.5 * z * z - distributions.LOG_ROOT_TWO_PI - f)


PARTIALS: dict[str, tuple[Partial, ...]] = {
    "digamma": (None,),
    "erfcx": (lambda f, x: 2 * x * f - 2 / _ROOT_PI,),
    "ellipkm1": (_ellipk_slope,),
    "ellipe": (_ellipe_slope,),
    "atan2": (lambda f, a, b: b / (a * a + b * b), lambda f, a, b: -a / (a * a + b * b)),
    "bessel_j": (None, lambda f, order, x: _neighbours(f.op, order, x, -1)),
    "bessel_y": (None, lambda f, order, x: _neighbours(f.op, order, x, -1)),
    "bessel_i_scaled": (None, lambda f, order, x: _neighbours(f.op, order, x, 1) - apply("sign", x) * f),
    "bessel_k_scaled": (None, lambda f, order, x: f - _neighbours(f.op, order, x, 1)),
    "airy_decay": (lambda f, x: _airy_growth(x),),
    "airy_scaled": (lambda f, x: apply("airy_prime_scaled", x) + _airy_growth(x) * f,),
    "airy_prime_scaled": (lambda f, x: x * apply("airy_scaled", x) + _airy_growth(x) * f,),
    "expint_scaled": (None, lambda f, order, x: f - (1 - (order - 1) * f) / x),
    "log_hyp0f1": (None, lambda f, b, z: apply("exp", apply(f.op, b + 1, z) - f) / b),
    "log_normal_mass": (lambda f, low, high: -_edge_density(f, low), lambda f, low, high: _edge_density(f, high)),
    "gammainc": (None, lambda f, shape, x: _gamma_density(shape, x)),
    "gammaincc": (None, lambda f, shape, x: -_gamma_density(shape, x)),
    "stdtr": (None, lambda f, df, t: distributions.student_t_pdf(t, df, ZERO, ONE)),
    "betainc": (None, None, lambda f, a, b, x: distributions.DISTRIBUTIONS["beta"].pdf(x, a, b)),
    "chndtr": (
        lambda f, x, df, shift: distributions.noncentral_chi2_pdf(x, df, shift),
        None,
        lambda f, x, df, shift: -distributions.noncentral_chi2_pdf(x, df + 2, shift),
    ),
    "gegenbauer": (lambda f, *_: ZERO, None, lambda f, n, order, x: 2 * order * apply(f.op, n - 1, order + 1, x)),
    "piecewise": (lambda f, x, table: apply(f.op, x, tables.slope_of(table.value)), None),
    "knots": (lambda f, x, table: apply("piecewise", x, tables.slope_of(table.value)), None),
    "entry": (lambda f, *_: ZERO, lambda f, *_: ZERO, None),
    "matern_log": (lambda f, z, order: apply("matern_slope", z, order) + 1, None),
    "matern_slope": (lambda f, z, order: 1 + (2 * order - 1) / z * f - f * f, None),
}


def _difference(node: Expr, index: int) -> Expr:
    """A Bessel function is smooth through an order of 0. The other parameters are positive, and must stay so."""
    here = node.args[index]
    step = _STEP * (ONE if node.op.startswith("bessel") else here)

    def across(steps: int) -> Expr:
        ahead, behind = (
            apply(node.op, *node.args[:index], here + side * steps * step, *node.args[index + 1 :]) for side in (1, -1)
        )
        return ahead - behind

    return (8 * across(1) - across(2)) / (12 * step)


def partial(node: Expr, index: int) -> Expr:
    rule = PARTIALS[node.op][index]
    return _difference(node, index) if rule is None else rule(node, *node.args)
