"""The driver of nonlinear equations: which solution it finds, and how it follows a branch of them."""
