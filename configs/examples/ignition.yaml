# The temperature in a slab that heats itself. Past a fold there is no steady state, and it ignites.
# Source: Bratu (1914), Bulletin de la Société Mathématique de France 42, through the Green's function of u''.
# Known answer: the fold is at heating = 3.513830719125.
problem:
  name: formula
  parameters: {heating: 3}
  equation: u(x) = heating*integral((min(x, y) - x*y)*exp(u(y)))
  domain: [0, 1]
report:
  middle: u(0.5)
follow: {parameter: heating, between: [1, 4]}
