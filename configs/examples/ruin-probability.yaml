# The probability that an insurer with capital x is ever ruined: a Volterra equation.
# Source: the model of the R package actuar, help page ruin; claims are a mixture of two exponentials.
# Known answer: the formula under `exact`.
problem:
  name: formula
  kernel: where(y < x, (exp(-3*(x - y)) + exp(-7*(x - y)))/2, 0)
  forcing: exp(-3*x)/2 + 3*exp(-7*x)/14
  lambda: 3
  domain: [0, 10]
  exact: (24*exp(-x) + exp(-6*x))/35
report:
  ruin_with_1: u(1)
  ruin_with_5: u(5)
