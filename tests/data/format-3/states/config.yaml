problem:
  name: formula
  kernel:
    line from point: x
    point from plane: y[0]
    plane from line: exp(-y*x[0])*(1 + x[1])
    line from line: '0.1*abs(x - y)'
  domain: null
  states:
    line: [0, 2]
    point: discrete
    plane: [[0, 1], [0, 1]]
  forcing: null
  lambda: 1.0
  dimension: null
  parameters: {}
  modes: 1
  normalize: null
  breakpoints: []
  exact: null
solver:
  name: nystrom
  tolerance: 1.0e-08
  nodes: null
  rule: gauss
  least_squares: null
  interval: null
seed: 1
