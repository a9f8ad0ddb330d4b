problem:
  name: formula
  kernel: f(x)*exp(x*y)
  equation: null
  equations: null
  start: null
  domain: [0, 1]
  states: null
  forcing: null
  lambda: 1.0
  dimension: null
  parameters:
    f:
      file: table-c4e839769c98f87b.npz
      between: linear
  modes: 2
  explained: null
  spectrum: singular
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
seed: 1315828652
