# A Karhunen-Loeve expansion of a random field on the unit square; `fe2kind sample` draws fields from it.
# Source: the rational quadratic covariance; the digits are from converged Gauss quadrature.
# Known answer: eigenvalues 0.5339915209, 0.1329670507 (twice) and 0.0502082423.
problem:
  name: formula
  kernel: 1/(1 + 4*sum((x - y)^2))
  domain: [[0, 1], [0, 1]]
  modes: 4
