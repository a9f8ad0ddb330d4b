# Nonlinear equations with known answers: closed forms, or values that agree at two resolutions.
# `report` maps a quantity's formula to its value.

- id: h-equation
  problem:
    parameters: {c: 0.9}
    equation: u(x) = 1/(1 - c/2*integral(x*u(y)/(x + y)))
    domain: [0, 1]
  expect:
    report: {u(0.5): 1.556033802021, u(1): 1.85009851677, integral(u(x)): 1.519493853296}
  tolerance: 1.0e-08
  truth: 1.0e-11

- id: h-critical
  problem:
    parameters: {c: 1}
    equation: u(x) = 1/(1 - c/2*integral(x*u(y)/(x + y)))
    domain: [0, 1]
  expect:
    report: {u(1): 2.907810529079, integral(u(x)): 2.0, integral(x*u(x)): 1.154700538379}
  tolerance: 1.0e-05
  truth: 1.0e-11
  may_doubt: true

- id: bratu
  problem:
    parameters: {a: 3}
    equation: u(x) = a*integral((min(x, y) - x*y)*exp(u(y)))
    domain: [0, 1]
  expect:
    report: {u(0.5): 0.6401466960415, u(0.25): 0.4673584464785}
  tolerance: 1.0e-08
  truth: 1.0e-11

- id: bratu-upper
  problem:
    parameters: {a: 3}
    equation: u(x) = a*integral((min(x, y) - x*y)*exp(u(y)))
    domain: [0, 1]
    start: 2*sin(pi*x)
  expect:
    report: {u(0.5): 1.975266971163, u(0.25): 1.364178048056}
  tolerance: 1.0e-08
  truth: 1.0e-11

- id: volterra-cubic
  problem:
    equation: u(x) = exp(x) + x*(1 - exp(3*x))/3 + x*integral(u(y)^3, 0, x)
    domain: [0, 1]
  expect:
    report: {u(1): 2.718281828459, integral(u(x)): 1.718281828459}
  tolerance: 1.0e-08
  truth: 1.0e-11

- id: urysohn
  problem:
    equation: u(x) = integral(1/(x + y + u(y)))
    domain: [0, 1]
  expect:
    report: {u(0): 0.8982238376741, integral(u(x)): 0.6384664866604}
  tolerance: 1.0e-08
  truth: 1.0e-11

- id: yang-yang
  problem:
    parameters: {c: 1, T: 1}
    states:
      eps: [-inf, inf]
      rho: [-inf, inf]
      mu: discrete
    equations: ['eps(x) = x^2 - mu - T*integral(cauchy_pdf(x, y, c)*log1p(exp(-eps(y)/T)))', 'rho(x) = logistic(-eps(x)/T)*(1/(2*pi)
        + integral(cauchy_pdf(x, y, c)*rho(y)))', integral(rho(y)) = 1]
  expect:
    report: {mu: 1.55906783249, eps(0): -3.241676107972, integral(x^2*rho(x)): 0.9024363638992}
  tolerance: 1.0e-08
  truth: 1.0e-11
  slow: true

- id: reservation-wage
  problem:
    parameters: {beta: 0.99, c: 1, rho: 0.9, nu: 0.2}
    equation: u(x) = c + beta*integral(normal_pdf(y, rho*x, nu)*max(exp(y)/(1 - beta), u(y)))
    domain: [-inf, inf]
  expect:
    report: {u(0): 172.8603004591, 'exp(root(u(x) - exp(x)/(1 - beta), -2, 2))': 2.10245505141}
  tolerance: 1.0e-07
  truth: 1.0e-10

- id: firm-exit
  problem:
    parameters: {beta: 0.95, rho: 0.9, sigma: 0.3}
    equation: u(x) = x + beta*max(0, integral(normal_pdf(y, rho*x, sigma)*u(y)))
    domain: [-inf, inf]
  expect:
    report: {u(0): 2.051288213927, u(1): 8.165410690882}
  tolerance: 1.0e-07
  truth: 1.0e-11

- id: wealth-consumption
  problem:
    parameters: {beta: 0.998, risk: 10, psi: 1.5, theta: (1 - risk)/(1 - 1/psi), mu: 0.0015, rho: 0.979, sigma: 0.0078,
      phi: 0.044}
    equation: u(x) = 1 + beta*(exp((1 - risk)*(mu + x) + ((1 - risk)*sigma)^2/2)*integral(normal_pdf(y, rho*x, phi*sigma)*u(y)^theta))^(1/theta)
    domain: [-inf, inf]
  expect:
    report: {u(0): 519.2090378941, u(0.002): 534.5162003798}
  tolerance: 1.0e-07
  truth: 1.0e-11
  slow: true

- id: ipm-density
  problem:
    parameters: {survive: logistic(1.03 + 0.05*y - 0.02*N), recruit: logistic(0.09 + 0.05*y)*exp(0.1 + 0.005*y - 0.03*N)}
    states:
      n: [0, 50]
      N: discrete
    equations: ['n(x) = integral((survive*truncated_normal_pdf(x, 2 + 0.92*y, 0.9, 0, 50) + recruit*truncated_normal_pdf(x,
        9, 2, 0, 50))*n(y))', N = integral(n(y))]
  expect:
    report: {N: 34.23607547171, integral(x*n(x)): 414.8037069871}
  tolerance: 1.0e-08
  truth: 1.0e-11

- id: bcs-gap
  problem:
    parameters: {g: 0.3, T: 0.02, E: sqrt(y^2 + u(y)^2)}
    equation: u(x) = g/2*integral(u(y)*tanh(E/(2*T))/E/(1 + (x - y)^2))
    domain: [-5, 5]
  expect:
    report: {u(0): 0.03721604051935, u(1): 0.02209694107851}
  tolerance: 1.0e-08
  truth: 1.0e-11

- id: neural-bump
  problem:
    parameters: {w: 2*exp(-(x - y)^2/(2*1.25^2)) - exp(-(x - y)^2/(2*2.5^2)) - 0.1}
    equation: u(x) = 0.1*exp(-x^2/2) + integral(w*logistic(10*(u(y) - 0.5)))
    domain: [-4*pi, 4*pi]
    start: 2*exp(-x^2/2)
  expect:
    report: {u(0): 1.766821589072, integral(logistic(10*(u(x) - 0.5))): 2.806239051895}
  tolerance: 1.0e-08
  truth: 1.0e-11

- id: kuramoto
  problem:
    parameters: {K: 3}
    states:
      f: [-pi, pi]
      Z: discrete
    equations: [f(x) = exp(K*integral(cos(x - y)*f(y)))/Z, integral(f(y)) = 1]
  expect:
    report: {sqrt(integral(cos(x)*f(x))^2 + integral(sin(x)*f(x))^2): 0.7241587176264, integral(f(x)^2): 0.3655951017197}
  tolerance: 1.0e-08
  truth: 1.0e-11

- id: final-size-2d
  problem:
    parameters: {R0: 2}
    equation: u(x) = 1 - exp(-R0*integral(prod(normal_pdf(x, y, 0.2))*u(y)))
    domain:
    - [0, 1]
    - [0, 1]
  expect:
    report: {'u(0.5, 0.5)': 0.7126160000951, 'u(0, 0)': 0.1937794690557, integral(u(x)): 0.5335983857822}
  tolerance: 1.0e-06
  truth: 1.0e-11
  slow: true

- id: final-size-subcritical
  problem:
    parameters: {R0: 0.95}
    equation: u(x) = 1 - exp(-R0*x*integral(gamma_pdf(y, 2, 2)*u(y)))
    domain: [0, inf]
  expect:
    report: {'1 - integral(gamma_pdf(x, 2, 2)*u(x))': 1.0}
  tolerance: 1.0e-08
  truth: 1.0e-11

- id: radiating-strip
  problem:
    equation: u(x) = 1 - integral(u(y)^4/sqrt(abs(x - y)))
    domain: [0, 1]
  expect:
    report: {u(0.5): 0.6042783538483, u(0): 0.6919686021646, integral(u(x)): 0.616346718366}
  tolerance: 1.0e-06
  truth: 1.0e-10
  slow: true
