# The average run length of an EWMA control chart.
# Source: the R package spc, help page xewma.arl, which gives 26.45 with no shift.
# Known answer: run_length = 26.4519415894. For the whole curve, add a sweep:
#   fe2kind run run-length.yaml --out curve --set "sweep.problem.parameters.shift=[0, 0.5, 1, 2]"
problem:
  name: formula
  parameters:
    r: 0.5                           # the smoothing weight
    h: 2*sqrt(r/(2 - r))             # the control limit
    shift: 0
  kernel: normal_pdf(y, (1 - r)*x + r*shift, r)  # a run length looks forward, so here y is the next state
  forcing: 1
  domain: [-h, h]
report:
  run_length: u(0)                   # u(x) is the mean number of samples to an alarm from x
