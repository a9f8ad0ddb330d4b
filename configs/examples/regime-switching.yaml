# The invariant density of an autoregression whose regime, x[1], is a Markov chain.
# The model is of Hamilton's kind (Econometrica, 1989). Recessions take 1/6 of the time, and mean growth is 0.6.
problem:
  domain:
    - [-inf, inf]
    - integers: [0, 1]
  parameters:
    P: [[0.95, 0.05], [0.25, 0.75]]    # from the row's regime to the column's
    drift: [0.45, -0.45]
    sd: [0.5, 0.9]
    regime: x[1]
  kernel: P[y[1], regime]*normal_pdf(x[0], drift[regime] + 0.5*y[0], sd[regime])
report:
  shrinking: integral(u(x)*(x[0] < 0))
