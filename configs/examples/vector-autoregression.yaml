# The invariant density of X' = A X + noise in five dimensions, whose scales differ a hundredfold.
# Known answer: the covariance S solves Lyapunov's equation S = A S A' + Q. It is in summary.json.
problem:
  name: formula
  dimension: 5
  parameters:
    scale: [1, 3, 10, 30, 100]
    B: [[0.6, 0.3, 0, 0, 0], [-0.2, 0.5, 0.3, 0, 0], [0, 0, 0.7, 0.2, 0], [0.1, 0, 0, 0.4, -0.3], [0, 0.2, 0, 0, 0.6]]
    R: [[1, 0.5, 0.2, 0, 0], [0.5, 1, 0.5, 0.2, 0], [0.2, 0.5, 1, 0.5, 0.2], [0, 0.2, 0.5, 1, 0.5], [0, 0, 0.2, 0.5, 1]]
    A: diag(scale) @ B @ diag(1/scale)
    Q: diag(scale) @ R @ diag(scale)
  kernel: mvnormal_pdf(x, A @ y, Q)
  domain: [-inf, inf]
report:
  correlation_0_1: integral(x[0]*x[1]*u(x)) / sqrt(variance[0]*variance[1])
seed: 1
