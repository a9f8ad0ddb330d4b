# A plane wave scattered by a sound-soft kite, from the combined-field boundary integral equation.
# Source: Colton and Kress (2013), Inverse Acoustic and Electromagnetic Scattering Theory, section 3.5.
# Known answer: the far field is -1.62745750 + 0.60222591i forwards, and 1.39694488 + 0.09499635i backwards.
problem:
  name: formula
  parameters:
    k: 1                             # the wave number
    z(t): cos(t) + 0.65*cos(2*t) - 0.65 + 1.5i*sin(t)    # the boundary, anticlockwise
    hankel(n, s): bessel_j(n, s) + 1i*bessel_y(n, s)
    r: abs(z(x) - z(y))
    double_layer: 0.25i*k*hankel(1, k*r)*im(z'(y)*conj(z(x) - z(y)))/r
    single_layer: 0.25i*hankel(0, k*r)*abs(z'(y))
    far(d, t): exp(-1i*pi/4 - 1i*k*re(conj(d)*z(t)))*sqrt(k/(8*pi))*(im(z'(t)*conj(d)) + abs(z'(t)))
  kernel: -2*(double_layer - 1i*k*single_layer)
  forcing: -2*exp(1i*k*re(z(x)))
  domain: [0, 2*pi]
report:
  forwards: integral(far(1, x)*u(x))
  backwards: integral(far(-1, x)*u(x))
