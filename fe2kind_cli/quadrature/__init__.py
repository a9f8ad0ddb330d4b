"""Quadrature: piecewise polynomials on a line, integrals of kernel rows against them, and rules on boxes."""
