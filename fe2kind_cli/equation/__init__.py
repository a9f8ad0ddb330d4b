"""The equation as solvers see it: its kernel, its forcing, and its view as a system of unknowns."""
