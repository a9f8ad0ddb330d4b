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
  name: wgf
  scheme: linear
  renew: true
  particles: null
  steps: null
  step_size: null
  alpha: 0.0
  eta: 0.0
  reference:
    name: flat
    mean: null
    sd: null
    low: null
    high: null
    sampling: random
  init: null
  summation: auto
  precision: 0.02
  snapshots: 0
report:
  middle: u(0)
seed: 1
