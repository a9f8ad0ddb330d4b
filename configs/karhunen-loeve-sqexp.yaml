# The first eigenfunction of the squared exponential covariance exp(-((x - y)/length_scale)^2).
problem:
  name: karhunen-loeve-sqexp
  length_scale: 1
  domain: [-1, 1]
  modes: 1             # nystrom finds many; wgf finds the first
solver: nystrom
seed: 1
