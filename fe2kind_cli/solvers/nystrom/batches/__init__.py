"""Solve a smooth equation on a line at many values of its parameters at once."""
