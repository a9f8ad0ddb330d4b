# The invariant density of the threshold autoregression X' = 0.8|X| + 0.6 Z.
# Source: the QuantEcon lecture on continuous state Markov chains.
# Known answer: the skew normal density under `exact`, with mean 0.638307648642.
problem:
  name: formula
  kernel: normal_pdf(x, 0.8*abs(y), 0.6)   # the density of the next state x, given the current state y
  domain: [-inf, inf]
  exact: 2*normal_pdf(x, 0, 1)*normal_cdf(4*x/3, 0, 1)
report:
  above_two: integral(u(x)*(x > 2))        # the share of the time that X spends above 2
