# The average run length of an EWMA control chart; u(x) is the mean number of samples to an alarm from x.
# Source: the R package spc, help page xewma.arl, which gives 26.45.
# Known answer: u(0) = 26.4519415894. See it with: fe2kind eval outputs/run-length --at 0
problem:
  name: formula
  parameters:
    r: 0.5                           # the smoothing weight
    h: 2*sqrt(r/(2 - r))             # the control limit
  kernel: normal_pdf(y, (1 - r)*x, r)  # a run length looks forward, so here y is the next state
  forcing: 1
  domain: [-h, h]
