# Equations with special functions, complex numbers or questions, each with the source of its known answer.
- id: milne
  source: radiative transfer in a slab; discrete ordinates
  problem:
    kernel: expint(1, abs(x-y))/2
    forcing: exp(-sqrt(3)*x)/2
    domain: [0, 1]
  expect:
    u:
    - [0, 0.807389079]
    - [0.5, 0.626807801]
    - [1, 0.2949428576]
  tolerance: 1.0e-08
- id: airy
  source: the kernel of the Tracy-Widom laws; Gauss quadrature
  problem:
    kernel: airy_ai((x+y)/2)/2
    domain: [0, inf]
    modes: 3
  expect:
    eigenvalues: [0.174805642477, -0.008498774577, 0.000375498148]
  tolerance: 1.0e-09
- id: mewma-radial
  source: R package spc, help page mewma.crit (about 500)
  problem:
    parameters: {r: 0.25, h: 16.38}
    kernel: noncentral_chi2_pdf(y/r^2, 4, x*((1-r)/r)^2)/r^2
    forcing: 1
    domain: [0, h*r/(2-r)]
  config:
    report: {run_length: u(0)}
  expect:
    report: {run_length: 499.534260158}
  tolerance: 1.0e-08
- id: matern
  source: Legendre-Galerkin
  problem:
    kernel: matern(norm(x-y)/0.2, 1)
    domain:
    - [0, 1]
    - [0, 1]
    modes: 10
  expect:
    eigenvalues: [0.16891813338639103, 0.10159462237272568, 0.10159462237272565, 0.06546428559946627, 0.05198557648188704,
      0.051512552957632345, 0.036216873845310686, 0.036216873845310645, 0.02531797601694294, 0.02531797601694294]
  tolerance: 0.0001
- id: fox-li
  source: a laser resonator, as in the Chebfun example FoxLi
  problem:
    parameters: {F: 64*pi}
    kernel: sqrt(1i*F/pi)*exp(-1i*F*(x-y)^2)
    domain: [-1, 1]
    modes: 3
  expect:
    eigenvalues: [0.999875850643, 0.999462827025, 0.998565291178]
    eigenvalues_imag: [0.002939727332, 0.011770704209, 0.026434202408]
  tolerance: 1.0e-07
- id: rotation
  source: a real kernel with the eigenvalues 1 and exp(i)/2 and exp(-i)/2
  problem:
    kernel: (1 + cos(x - y - 1))/(2*pi)
    domain: [0, 2*pi]
    modes: 3
  expect:
    eigenvalues: [1.0, 0.2701511529340699, 0.2701511529340699]
    eigenvalues_imag: [0.0, 0.42073549240394825, -0.42073549240394825]
  tolerance: 1.0e-09
- id: tail-probability
  source: the skew normal law of threshold-ar
  problem:
    kernel: normal_pdf(x, 0.8*abs(y), 0.6)
    domain: [-inf, inf]
  config:
    report: {above_two: integral(u(x)*(x > 2)), growth: integral(exp(x)*u(x))}
  expect:
    report: {above_two: 0.04543523399351777, growth: 2.598861537486057}
  tolerance: 1.0e-08
- id: arch-variance
  source: 'ARCH(1): variance 1/(1 - alpha)'
  problem:
    kernel: normal_pdf(x, 0, sqrt(1 + 0.9*y^2))
    domain: [-inf, inf]
  config:
    report: {spread: variance}
  expect:
    report: {spread: 10.0}
  tolerance: 0.001
- id: zipf-mean
  source: a Kesten process whose law is beta-prime(3, 1.1)
  problem:
    parameters: {a: 3, b: 1.1, r: x/(1+y)}
    kernel: gamma(2*a+b)/(gamma(a)*gamma(a+b)) * r^(a-1) * (1+r)^(-2*a-b) / (1+y)
    domain: [0, inf]
  config:
    report: {average: mean}
  expect:
    report: {average: 30.0}
  tolerance: 0.001
- id: ewma-sensitivity
  source: Gauss quadrature and central differences; both parameters move the domain
  problem:
    parameters: {r: 0.1, L: 2.814, h: L*sqrt(r/(2-r))}
    kernel: normal_pdf(y, (1-r)*x, r)
    forcing: 1
    domain: [-h, h]
  config:
    report: {run_length: u(0)}
    sensitivity: [L, r]
  expect:
    sensitivity:
      run_length: {L: 1355.663322, r: -3407.502638}
    report: {run_length: 499.579550082}
  tolerance: 1.0e-06
- id: ewma-design
  source: Lucas and Saccucci give L = 2.814
  problem:
    parameters: {r: 0.1, L: 2.814, h: L*sqrt(r/(2-r))}
    kernel: normal_pdf(y, (1-r)*x, r)
    forcing: 1
    domain: [-h, h]
  config:
    report: {run_length: u(0)}
    find:
      parameter: L
      between: [2, 4]
      so_that: run_length = 500
  expect:
    found: {L: 2.814309995315}
    report: {run_length: 500.0}
  tolerance: 1.0e-07
- id: reproductive-value
  source: parameters of Merow et al. 2014; Gauss quadrature
  problem:
    parameters: {si: -3.96460398675923, ss: 1.28966033808351, gi: 2.68135002318398, gs: 0.579220851238428, g_sd: 0.884998209654669,
      ni: 1.33234078443722, ns: 0.306472204900717, sdl_mean: 1.5243, sdl_sd: 0.401334277155842, p_es: 0.0197745699031046}
    kernel: logistic(si + ss*y)*normal_pdf(x, gi + gs*y, g_sd) + p_es*exp(ni + ns*y)*normal_pdf(x, sdl_mean, sdl_sd)
    domain: [0.45, 9.735]
  config:
    report: {small: left_u(2), large: left_u(8)}
    sensitivity: all
  expect:
    eigenvalues: [1.0133868377719382]
    sensitivity:
      eigenvalue: {gs: 0.5727841887640972, p_es: 2.3443452630469435}
    report: {small: 0.1991103650852194, large: 1.783944193669854}
  tolerance: 1.0e-06
- id: net-reproduction
  source: the same model; R0 is the divisor of fecundity that stops growth
  problem:
    parameters: {si: -3.96460398675923, ss: 1.28966033808351, gi: 2.68135002318398, gs: 0.579220851238428, g_sd: 0.884998209654669,
      ni: 1.33234078443722, ns: 0.306472204900717, sdl_mean: 1.5243, sdl_sd: 0.401334277155842, p_es: 0.0197745699031046,
      R0: 1}
    kernel: logistic(si + ss*y)*normal_pdf(x, gi + gs*y, g_sd) + p_es/R0*exp(ni + ns*y)*normal_pdf(x, sdl_mean, sdl_sd)
    domain: [0.45, 9.735]
  config:
    find:
      parameter: R0
      between: [0.5, 5]
      so_that: eigenvalue = 1
  expect:
    found: {R0: 1.414607648880066}
  tolerance: 1.0e-07
