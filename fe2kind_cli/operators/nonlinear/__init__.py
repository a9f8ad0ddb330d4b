"""A nonlinear equation on an operator's nodes: its residual, its Jacobian, and its solution between the nodes."""
