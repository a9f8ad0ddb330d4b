problem:
  name: formula
  kernel: exp(-norm(x - y))
  domain: [0, 1]
  forcing: 1.0
  lambda: 1.0
  dimension: 2
  parameters: {}
  modes: 1
  normalize: null
  breakpoints: []
  exact: null
solver:
  name: nystrom
  tolerance: 0.05
  nodes: null
  rule: gauss
  least_squares: null
  interval: null
seed: 3621439831
