# How much light a scattering slab sends back, and how much it lets through.
# Source: the Schwarzschild-Milne equation, as in Chandrasekhar (1960), Radiative Transfer; u is the source function.
# Known answer: with an albedo of 1 no light is lost, so the three shares add up to 1.
problem:
  name: formula
  parameters:
    albedo: 1
    depth: 1                         # optical
    cosine: 1/sqrt(3)                # of the beam's angle to the normal
  kernel: albedo/2 * expint(1, abs(x - y))
  forcing: albedo/2 * exp(-x/cosine)
  domain: [0, depth]
report:
  reflected: integral(u(x) * expint(2, x))/cosine
  scattered_through: integral(u(x) * expint(2, depth - x))/cosine
  straight_through: exp(-depth/cosine)
  total: reflected + scattered_through + straight_through
