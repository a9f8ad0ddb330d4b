"""The estimator for a line and for systems: a bound on the error, from the residual. docs/errors.md derives it.

The discrete solution satisfies the true equation up to a residual, and to first order its error is Green's operator
times that residual. Each panel's part in the bound says where to refine. A single equation is a system of one state.
"""
