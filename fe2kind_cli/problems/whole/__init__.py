"""Equations that are typed whole: read them, and tell the linear from the nonlinear."""
