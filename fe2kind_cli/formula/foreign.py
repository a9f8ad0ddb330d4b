"""What to say of a function that a formula cannot call. A different function is never suggested."""

from collections.abc import Collection

_R = {
    "norm": ("normal", "mean, sd"),
    "lnorm": ("lognormal", "meanlog, sdlog"),
    "exp": ("exponential", "rate"),
    "gamma": ("gamma", "shape, rate"),
    "chisq": ("chi2", "df"),
    "beta": ("beta", "shape1, shape2"),
    "weibull": ("weibull", "shape, scale"),
    "unif": ("uniform", "min, max"),
    "cauchy": ("cauchy", "location, scale"),
    "logis": ("logistic", "location, scale"),
    "t": ("student_t", "df, 0, 1"),
    "truncnorm": ("truncated_normal", "mean, sd, a, b"),
}
_MATLAB = {
    "norm": ("normal", "mu, sigma"),
    "logn": ("lognormal", "mu, sigma"),
    "exp": ("exponential", "1/mu"),
    "gam": ("gamma", "a, 1/b"),
    "chi2": ("chi2", "nu"),
    "ncx2": ("noncentral_chi2", "nu, delta"),
    "beta": ("beta", "a, b"),
    "wbl": ("weibull", "b, a"),
    "unif": ("uniform", "a, b"),
    "t": ("student_t", "nu, 0, 1"),
}
_SCIPY_STATS = {
    "norm": ("normal", "loc, scale"),
    "lognorm": ("lognormal", "log(scale), s"),
    "expon": ("exponential", "1/scale"),
    "gamma": ("gamma", "a, 1/scale"),
    "chi2": ("chi2", "df"),
    "ncx2": ("noncentral_chi2", "df, nc"),
    "beta": ("beta", "a, b"),
    "weibull_min": ("weibull", "c, scale"),
    "pareto": ("pareto", "b, scale"),
    "uniform": ("uniform", "loc, loc + scale"),
    "laplace": ("laplace", "loc, scale"),
    "cauchy": ("cauchy", "loc, scale"),
    "logistic": ("logistic", "loc, scale"),
    "t": ("student_t", "df, loc, scale"),
    "truncnorm": ("truncated_normal", "loc, scale, loc + a*scale, loc + b*scale"),
}
_OTHERS = {
    "ifelse if_else iif piecewise": "where(condition, a, b)",
    "plogis expit invlogit inv_logit sigmoid": "logistic(x), or logistic_cdf(x, location, scale)",
    "qlogis logit": "log(p/(1 - p))",
    "ndtr": "normal_cdf(x, 0, 1)",
    "pmin fmin": "min(a, b)",
    "pmax fmax": "max(a, b)",
    "fabs absolute": "abs(a)",
    "ceiling": "ceil(a)",
    "heaviside": "(x > 0)",
    "gammaln loggamma": "lgamma(a)",
    "psi": "digamma(a)",
    "factorial": "gamma(n + 1)",
    "beta": "gamma(a)*gamma(b)/gamma(a + b)",
    "gammainc": "gamma_cdf(x, a, 1)",
    "betainc": "beta_cdf(x, a, b)",
    "chndtr": "noncentral_chi2_cdf(x, df, nc)",
    "jv jn besselj": "bessel_j(nu, x)",
    "yv yn bessely": "bessel_y(nu, x)",
    "iv besseli": "bessel_i(nu, x)",
    "kv kn besselk": "bessel_k(nu, x)",
    "ive": "exp(-abs(x))*bessel_i(nu, x)",
    "kve": "exp(x)*bessel_k(nu, x)",
    "hankel1 besselh": "bessel_j(nu, x) + 1i*bessel_y(nu, x)",
    "hankel2": "bessel_j(nu, x) - 1i*bessel_y(nu, x)",
    "exp1 e1 expint_e1": "expint(1, x)",
    "expn expint_en": "expint(n, x)",
    "airy ai airyai": "airy_ai(x), and airy_ai_prime(x) for its derivative",
    "ellipke": "ellipk(m) or ellipe(m)",
    "ellipkm1": "ellipk(1 - p)",
    "real": "re(z)",
    "imag": "im(z)",
    "angle phase": "arg(z)",
    "atan2 arctan2": "arg(x + 1i*y)",
    "conjugate": "conj(z)",
    "sinc": "sin(pi*x)/(pi*x) for that of NumPy and MATLAB, or sin(x)/x",
    "dmvnorm mvnpdf multivariate_normal.pdf": "mvnormal_pdf(x, mean, covariance)",
    "dpois poisspdf poisson.pmf": "poisson_pmf(k, mean)",
    "dbinom binopdf binom.pmf": "binomial_pmf(k, n, p)",
    "dnbinom nbinpdf nbinom.pmf": "negative_binomial_pmf(k, size, p)",
    "eval_legendre legendrep": "legendre(n, x)",
    "haversine": "great_circle(x, y)",
    "dot": "a @ b",
}
_SHORTEST_WITH_A_SLIP = 8  # in a shorter name one other letter is as likely to be another function


def _spellings() -> dict[str, str]:
    found: dict[str, str] = {}
    for kind, r_prefix in (("pdf", "d"), ("cdf", "p")):
        for pattern, table in ((r_prefix + "{}", _R), ("{}" + kind, _MATLAB), ("{}." + kind, _SCIPY_STATS)):
            found |= {pattern.format(theirs): f"{ours}_{kind}(x, {args})" for theirs, (ours, args) in table.items()}
        found[r_prefix + "chisq"] += f", or noncentral_chi2_{kind}(x, df, ncp)"
    found |= {f"{kind}{order}": f"bessel_{kind}({order}, x)" for kind in "jyik" for order in "01"}
    found |= {f"i{order}e": f"exp(-abs(x))*bessel_i({order}, x)" for order in "01"}
    return found | {name: ours for names, ours in _OTHERS.items() for name in names.split()}


SPELLINGS = _spellings()


def _is_slip(typed: str, name: str) -> bool:
    """Other capitals or underscores, two neighbours swapped, or in a long name one letter too many or too few."""
    typed, name = (word.lower().replace("_", "") for word in (typed, name))
    swaps = {typed[:i] + typed[i + 1] + typed[i] + typed[i + 2 :] for i in range(len(typed) - 1)}
    short, long = sorted((typed, name), key=len)
    inner_drops = {long[:i] + long[i + 1 :] for i in range(1, len(long) - 1)}
    return name == typed or name in swaps or (len(name) >= _SHORTEST_WITH_A_SLIP and short in inner_drops)


def advice_on(name: str, functions: Collection[str]) -> str:
    if ours := SPELLINGS.get(name.lower().removeprefix("scipy.").removeprefix("stats.")):
        order = " The order comes first." if name.lower().startswith("bessel") else ""
        return f"Here it is written {ours}.{order}"
    slips = [known for known in functions if _is_slip(name[:60], known)]
    if slips:
        return f"Did you mean '{slips[0]}'?"
    return f"The functions are: {', '.join(sorted(functions))}."
