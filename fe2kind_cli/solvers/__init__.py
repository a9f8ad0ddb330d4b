"""Solvers. Each takes an equation and a random generator, and returns a Solution."""
