problem:
  name: formula
  kernel: normal_pdf(y, (1-r)*x, r)
  domain: ['-h', h]
  forcing: 1.0
  lambda: 1.0
  dimension: null
  parameters:
    r: 0.1
    L: 2
    h: L*sqrt(r/(2-r))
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
report:
  middle: u(0)
sensitivity: all
find:
  parameter: L
  between: [1.0, 3.0]
  so_that: middle = 100
seed: 1
