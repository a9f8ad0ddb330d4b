problem:
  name: formula
  kernel: P[y[1], x[1]]*(1 + x[0]*y[0]*x[1])
  domain:
  - [0, 1]
  - integers: [0, 1]
  states: null
  forcing: null
  lambda: 1.0
  dimension: null
  parameters:
    P: [[0.9, 0.1], [0.3, 0.7]]
  modes: 1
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
seed: 1
