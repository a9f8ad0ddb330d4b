problem:
  name: karhunen-loeve-exp
  length_scale: 1.0
  domain: [-1.0, 1.0]
  modes: 2
solver:
  name: nystrom
  tolerance: 1.0e-09
  nodes: null
  rule: gauss
  least_squares: null
  interval: null
seed: 1878078900
