"""One dimension: piecewise polynomials, refined where a bound on the error says so."""
