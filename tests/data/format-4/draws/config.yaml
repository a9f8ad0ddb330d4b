problem:
  name: formula
  kernel: exp(-abs(x - y))/2
  equation: null
  equations: null
  start: null
  domain: [0, a]
  states: null
  forcing: 1.0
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
uncertain:
  draws: table-6dc9d0b49f1eb81b.npz
seed: 229879526
