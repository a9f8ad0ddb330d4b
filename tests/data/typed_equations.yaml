# Linear equations as their fields write them, with known answers. `report` maps a quantity's formula to its value.

- id: price-dividend
  problem:
    parameters: {rho: 0.9, sd: 0.01, g: 2.5, growth: 0.98*exp(0.01 - g*0.01 + (1 - g)*x + (0.04^2 + g^2*0.02^2)/2)}
    kernel: growth*normal_pdf(y, rho*x, sd)
    forcing: growth
    domain: [-inf, inf]
  expect:
    report: {u(0): 39.53095487913263, u(-0.05): 74.61597396521712}
  tolerance: 1.0e-08

- id: valuation-radius-small
  problem:
    kernel: exp(-x)*normal_pdf(y, 0.5*x, 0.1)
    domain: [-inf, inf]
  expect:
    eigenvalues: [1.0202013400267558]
  tolerance: 1.0e-08

- id: ar-minus-0.9-30-modes
  problem:
    kernel: normal_pdf(x, -0.9*y, 1)
    domain: [-inf, inf]
    modes: 30
  expect:
    eigenvalues: [1.0, -0.9, 0.81, -0.729, 0.6561, -0.59049, 0.531441, -0.4782969, 0.43046721, -0.387420489, 0.3486784401,
      -0.31381059609, 0.282429536481, -0.2541865828329, 0.2287679245496, -0.2058911320946, 0.1853020188852, -0.1667718169967,
      0.150094635297, -0.1350851717673, 0.1215766545906, -0.1094189891315, 0.0984770902184, -0.0886293811965, 0.0797664430769,
      -0.0717897987692, 0.0646108188923, -0.058149737003, 0.0523347633027, -0.0471012869725]
  tolerance: 1.0e-08
  slow: true

- id: layer-ellipse
  problem:
    parameters: {d1: 2*cos(y) - 2*cos(x), d2: sin(y) - sin(x)}
    kernel: -(cos(y)*d1 + 2*sin(y)*d2)/(d1^2 + d2^2)/pi
    forcing: cos(x)
    domain: [0, 2*pi]
  expect:
    report: {u(0): 0.75}
  tolerance: 1.0e-08

- id: layer-star-by-function
  problem:
    parameters: {z(t): (1 + 0.3*cos(5*t))*exp(1i*t)}
    kernel: -im(z'(y)/(z(y) - z(x)))/pi
    forcing: -2*exp(-im(z(x)))*cos(re(z(x)) + 1)
    domain: [0, 2*pi]
  expect:
    report: {-integral(u(x)*im(z'(x)/(z(x) - 0.2 - 0.3i)))/(2*pi): 0.26844122692163214}
  tolerance: 1.0e-08

- id: layer-corner
  problem:
    parameters: {th: pi/2, zx: sin(pi*x)*exp(1i*th*(x - 0.5)), zy: sin(pi*y)*exp(1i*th*(y - 0.5)), dzx: (pi*cos(pi*x) +
        1i*th*sin(pi*x))*exp(1i*th*(x - 0.5)), dzy: (pi*cos(pi*y) + 1i*th*sin(pi*y))*exp(1i*th*(y - 0.5)), nx: -1i*dzx/abs(dzx)}
    kernel: -abs(dzy)*re(nx/(zy - zx))/pi
    lambda: 0.999
    forcing: 2*0.999*re(nx)
    domain: [0, 1]
  expect:
    report: {integral(u(x)*re(zx)*abs(dzx)): 1.1300163213105365}
  tolerance: 1.0e-06
  slow: true

- id: complex-log
  problem:
    parameters: {r: 2*abs(sin((x - y)/2))}
    kernel: -0.5*(bessel_j(0, r) + 1i*bessel_y(0, r))
    forcing: 1
    domain: [0, 2*pi]
  expect:
    report: {re(u(1)): 0.35022078715752714}
  tolerance: 1.0e-08

- id: anderson-darling
  problem:
    kernel: (min(x, y) - x*y)/sqrt(x*(1 - x)*y*(1 - y))
    domain: [0, 1]
    modes: 6
  expect:
    eigenvalues: [0.5, 0.16666666666666666, 0.08333333333333333, 0.05, 0.03333333333333333, 0.023809523809523808]
  tolerance: 1.0e-08

- id: slepian-cap
  problem:
    parameters: {L: 18, c: 'cos(x[0])*cos(y[0]) + sin(x[0])*sin(y[0])*cos(x[1] - y[1])'}
    kernel: (L + 1)*(legendre(L + 1, c) - legendre(L, c))/(4*pi*(c - 1))*sin(y[0])
    domain:
    - [0, 40*pi/180]
    - [0, 2*pi]
    modes: 10
  expect:
    eigenvalues: [0.9999999994, 0.9999999679, 0.9999999679, 0.9999991649, 0.9999991649, 0.9999984646, 0.9999861641, 0.9999861641,
      0.9999651152, 0.9999651152]
  tolerance: 1.0e-06
  truth: 1.0e-10
  slow: true

- id: backflow
  problem:
    kernel: -sin(x^2 - y^2)/(pi*(x - y))
    domain: [0, 10]
    modes: 1
    spectrum: largest-real
  expect:
    eigenvalues: [0.03512768077582263]
  tolerance: 1.0e-08

- id: schmidt
  problem:
    parameters: {A: 0.13032744659164647, B: 0.20195303635389517, C: 0.38967255340835355}
    kernel: exp(-A*x^2 - 2*B*x*y - C*y^2)
    domain: [-inf, inf]
    modes: 4
    spectrum: singular
  expect:
    singular_values: [3.107391456417853, 1.9288054143020423]
  tolerance: 1.0e-08

- id: relaxation-time
  problem:
    kernel: normal_pdf(x, 0.8*y, 0.6)
    domain: [-inf, inf]
    modes: 2
  expect:
    report: {'-1/log(eigenvalues[1])': 4.481420117724551}
  tolerance: 1.0e-08
