# Ordinary equations that a solver easily gets wrong, or refuses. The keys are those of more_equations.yaml.

- id: and-in-kernel  # the width of the strip
  problem:
    kernel: x < 2 and 0.5 < y < 0.501
    domain: [0, 2]
  expect: {eigenvalues: [0.001]}
  solvers: {nystrom: 1.0e-09}

- id: two-cycle  # a noisy Ricker map, whose eigenvalues 1 and -1 tie in size; by Gauss quadrature
  problem:
    kernel: lognormal_pdf(x, log(y) + 2.3*(1 - y), 0.02)
    domain: [0.05, 3]
  expect: {eigenvalues: [1.0], mean: [1.0], variance: [0.3492242726501455]}
  solvers: {nystrom: 1.0e-07}

- id: river  # drift through a reach: exp(-1/2) times the eigenvalue without drift, on 900 Gauss nodes
  problem:
    kernel: normal_pdf(x, y + 1, 1)
    domain: [0, 50]
    modes: 1
  expect: {eigenvalues: [0.6053884069463938]}
  solvers: {nystrom: 1.0e-08}

- id: wealth  # log x is an autoregression about log 50000
  problem:
    kernel: lognormal_pdf(x, 0.05*log(50000) + 0.95*log(y), 0.2)
    domain: [0, inf]
  expect: {eigenvalues: [1], mean: [61384.12250300395], variance: [1911150742.1063313]}
  solvers: {nystrom: 1.0e-08}

- id: stochastic-volatility  # the variance of the return is exp(half that of the log volatility)
  problem:
    kernel: normal_pdf(x[0], 0.95*y[0], 0.3) * normal_pdf(x[1], 0, exp(x[0]/2))
    domain: [-inf, inf]
    dimension: 2
  expect:
    eigenvalues: [1]
    mean: [0, 0]
    variance: [0.9230769230769228, 1.5865128974999678]
    u: [[[0, 0], 0.16565371684068295]]
  solvers: {nystrom: 0.001}

- id: persistent-2d  # Lyapunov's equation
  problem:
    parameters: {A: [[0.99, 0.0], [0.0, 0.9]], Q: [[1.0, 0.3], [0.3, 1.0]]}
    kernel: mvnormal_pdf(x, A @ y, Q)
    domain: [-inf, inf]
    dimension: 2
  expect:
    eigenvalues: [1]
    mean: [0, 0]
    variance: [50.25125628140696, 5.263157894736843]
    u: [[[0.0, 0.0], 0.009929644592380757], [[7.088812050083354, 0.3882587884311715], 0.006022633885328684]]
  solvers: {nystrom: 0.0001}

- id: persistent-3d  # Lyapunov's equation
  problem:
    parameters:
      A: [[0.9, 0.0, 0.0], [0.0, 0.8, 0.0], [0.0, 0.0, 0.7]]
      Q: [[1.0, 0.5, 0.5], [0.5, 1.0, 0.5], [0.5, 0.5, 1.0]]
    kernel: mvnormal_pdf(x, A @ y, Q)
    domain: [-inf, inf]
    dimension: 3
  expect:
    eigenvalues: [1]
    mean: [0, 0, 0]
    variance: [5.263157894736843, 2.7777777777777786, 1.9607843137254901]
    u: [[[0.0, 0.0, 0.0], 0.015858922834056124], [[2.294157338705618, 0.778374811346549, 0.5890403977757666], 0.009618922928871806]]
  solvers: {nystrom: 0.001}

- id: oscillator-200  # u = cos x
  problem:
    kernel: where(y < x, y - x, 0)
    forcing: 1
    domain: [0, 200]
  expect: {u: [[0, 1.0], [100, 0.8623188722876839], [200, 0.4871876750070059]]}
  solvers: {nystrom: 1.0e-08}

- id: passage-constant-barrier  # a first passage time of the R package fptdApprox; from parabolic cylinder functions
  problem:
    parameters: {m: 1 + exp(-2*(x-y)), v: (1 - exp(-4*(x-y)))/4, v0: (1 - exp(-4*x))/4}
    kernel: where(y < x, (2 - (2-m)/v)*normal_pdf(2, m, sqrt(v)), 0)
    forcing: -(2 - 1/v0)*normal_pdf(2, 1, sqrt(v0))
    domain: [0, 10]
  expect: {u: [[1, 0.17145900362533], [5, 0.074457992317752], [10, 0.028148299913457]]}
  solvers: {nystrom: 1.0e-06}

- id: deuteron  # the Malfliet-Tjon triplet potential; by shooting in position space
  problem:
    parameters:
      h2m: 41.47
      E: -2.23
      V: (1438.72*log(((x+y)^2+3.11^2)/((x-y)^2+3.11^2)) - 626.885*log(((x+y)^2+1.55^2)/((x-y)^2+1.55^2)))/(2*pi*x*y)
    kernel: V*y^2/(E - h2m*x^2)
    domain: [0, inf]
    modes: 3
  expect: {eigenvalues: [-1.970059725673, 1.000052763312, -0.487245854595]}
  solvers: {nystrom: 1.0e-06}

- id: sinh-overflow  # a three-variable EWMA chart, as in the R package spc
  problem:
    parameters: {r: 0.005, h: 8, z: y/r^2, nc: x*((1-r)/r)^2}
    kernel: exp(-(z+nc)/2)*sinh(sqrt(nc*z))/sqrt(2*pi*nc)/r^2
    forcing: 1
    domain: [0, h*r/(2-r)]
  expect: {u: [[0, 970.11160362]]}
  solvers: {nystrom: 1.0e-08}

- id: lucas  # Lucas's asset prices, from the series of lognormal moments
  problem:
    parameters: {gamma: 2, beta: 0.95, alpha: 0.9, sigma: 0.1}
    kernel: lognormal_pdf(y, alpha*log(x), sigma)
    lambda: beta
    forcing: beta*x^(alpha*(1-gamma))*exp((1-gamma)^2*sigma^2/2)
    domain: [0, inf]
  expect: {u: [[0.5, 24.5284505317325], [1, 19.4170269812303], [2, 15.9634803234654]]}
  solvers: {nystrom: 1.0e-09}
