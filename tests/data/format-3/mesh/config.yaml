problem:
  name: formula
  kernel: exp(-norm(x - y))
  domain:
    mesh: shape-5e445bd02011f926.npz
  states: null
  forcing: null
  lambda: 1.0
  dimension: null
  parameters: {}
  modes: 2
  explained: null
  normalize: null
  breakpoints: []
  exact: null
solver:
  name: nystrom
  tolerance: 0.01
  nodes: null
  rule: gauss
  least_squares: null
  interval: null
seed: 1
