# The modes of a laser between two plane mirrors, and their losses: a complex kernel.
# Source: Fox and Li (1961), Bell System Technical Journal 40; the size is that of the Chebfun example FoxLi.
# Known answer: the first eigenvalue is 0.999875850643 + 0.002939727332i.
problem:
  name: formula
  parameters:
    F: 64*pi                         # the Fresnel number, times pi
  kernel: sqrt(1i*F/pi) * exp(-1i*F*(x - y)^2)
  domain: [-1, 1]
  modes: 12
report:
  loss: 1 - abs(eigenvalue)^2        # of the first mode's power, in one pass
