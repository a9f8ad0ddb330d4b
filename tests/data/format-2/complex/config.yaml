problem:
  name: formula
  kernel: exp(1i*x*y)
  domain: [-1, 1]
  forcing: null
  lambda: 1.0
  dimension: null
  parameters: {}
  modes: 2
  normalize: null
  breakpoints: []
  exact: null
solvers:
- name: nystrom
  tolerance: null
  nodes: null
  rule: gauss
  least_squares: null
  interval: null
sweep: {}
replicates: 2
report:
  middle: u(0)
seed: 1
