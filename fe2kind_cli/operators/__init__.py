"""Discretised operators, and the solves and eigenpairs that are written once against them."""
