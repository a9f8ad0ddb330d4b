# The first eigenfunction of the exponential covariance exp(-|x - y|/length_scale).
problem:
  name: karhunen-loeve-exp
  length_scale: 1
  domain: [-1, 1]
  modes: 1             # nystrom finds many; wgf finds the first
solver: nystrom
seed: 1
