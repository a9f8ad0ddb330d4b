"""The equation as solvers see it: kernel, forcing, domain, and what can be learned about them before solving."""
