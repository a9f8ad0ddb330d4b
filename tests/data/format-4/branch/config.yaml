problem:
  name: formula
  kernel: null
  equation: u(x) = a*integral(u(y)/(1 + u(y)))
  equations: null
  start: null
  domain: [0, 1]
  states: null
  forcing: null
  lambda: 1.0
  dimension: null
  parameters:
    a: 2
  modes: 1
  explained: null
  spectrum: largest
  normalize: null
  breakpoints: []
  exact: null
solver:
  name: nystrom
  tolerance: 1.0e-09
  nodes: null
  rule: gauss
  least_squares: null
  interval: null
report:
  middle: u(0.5)
follow:
  parameter: a
  between: [0.5, 2.0]
seed: 3924863233
