# Equations made for these tests, each with a closed-form answer.
#   expect: a solution's values, with `u` as pairs of a point and a value; null where there is none.
#   solvers: each one that must get there with its default settings, and its relative tolerance.

- id: log-singularity  # u = 1
  problem: {kernel: log(abs(x-y)), forcing: 1 - lambda*(x*log(x) + (1-x)*log(1-x) - 1), lambda: 0.7, domain: [0, 1]}
  expect: {u: [[0.001, 1.0], [0.4, 1.0]], mass: 1.0}
  solvers: {nystrom: 1.0e-9}

- id: abel  # u = exp(pi x) erfc(sqrt(pi x))
  problem: {kernel: "where(y < x, (x-y)^(-1/2), 0)", forcing: 1, lambda: -1, domain: [0, 1]}
  expect: {u: [[0, 1.0], [1.0e-6, 0.998003137408793], [1, 0.2820591761756827]]}
  solvers: {nystrom: 1.0e-9}

- id: strong-singularity  # u = 1
  problem: {kernel: abs(x-y)^(-0.85), forcing: 1 - lambda*(x^0.15 + (1-x)^0.15)/0.15, lambda: 0.04, domain: [0, 1]}
  expect: {u: [[0.2, 1.0], [0.999, 1.0]]}
  solvers: {nystrom: 1.0e-9}

- id: singular-antidiagonal  # u = 1
  problem: {kernel: abs(x+y-1)^(-1/2), forcing: 1 - 2*lambda*(sqrt(x) + sqrt(1-x)), lambda: 0.2, domain: [0, 1]}
  expect: {u: [[0.2, 1.0], [0.5, 1.0]]}
  solvers: {nystrom: 1.0e-9}

- id: singular-parabola  # u = 1
  problem:
    kernel: abs(y^2 - x)^(-1/2) * 2*y
    forcing: 1 - 2*lambda*(sqrt(x) + sqrt(1-x))
    lambda: 0.2
    domain: [0, 1]
  expect: {u: [[0.2, 1.0], [0.7, 1.0]]}
  solvers: {nystrom: 1.0e-9}

- id: singular-weight  # u = x^2 + 1/2
  problem: {kernel: 1/sqrt(1-y^2), forcing: x^2, lambda: 1/(2*pi), domain: [-1, 1]}
  expect: {u: [[0, 0.5], [1, 1.5]]}
  solvers: {nystrom: 1.0e-9}

- id: singular-forcing  # u = 1/sqrt(x) + 2
  problem: {kernel: 1, forcing: 1/sqrt(x), lambda: 0.5, domain: [0, 1]}
  expect: {u: [[0.25, 4.0]], mass: 4.0}
  solvers: {nystrom: 1.0e-9}

- id: volterra-growth  # u = exp(10 x)
  problem: {kernel: y <= x, forcing: 1, lambda: 10, domain: [0, 1]}
  expect: {u: [[0.5, 148.4131591025766], [1, 22026.465794806718]]}
  solvers: {nystrom: 1.0e-9}

- id: renewal  # the expected number of uniform draws that add up to more than x
  problem: {kernel: "uniform_pdf(x-y, 0, 1)", forcing: 1, domain: [0, 5]}
  expect: {u: [[1, 2.718281828459045], [2, 4.670774270471605]]}
  solvers: {nystrom: 1.0e-9}

- id: pantograph  # u' = u(x/2)/2, so u = sum of x^n / (n! 2^(n(n+1)/2))
  problem: {kernel: "where(y < x/2, 1, 0)", forcing: 1, domain: [0, 2]}
  expect: {u: [[2, 2.2714925555010614]]}
  solvers: {nystrom: 1.0e-9}

- id: jump-forcing
  problem: {kernel: 1, forcing: "where(x < 0.3, 1, 2)", lambda: 0.5, domain: [0, 1]}
  expect: {u: [[0.29999, 2.7], [0.30001, 3.7]], mass: 3.4}
  solvers: {nystrom: 1.0e-9, wgf: 0.02, rjmcmc: 0.03}

- id: narrow-forcing
  problem: {kernel: 1, forcing: "1 + normal_pdf(x, 0.3217, 1e-5)", lambda: 0.5, domain: [0, 1]}
  expect: {u: [[0.8, 3.0]], mass: 4.0}
  solvers: {nystrom: 1.0e-9}

- id: very-narrow-kernel  # u = 1
  problem:
    kernel: normal_pdf(y, x, 1e-4)
    forcing: 1 - lambda*(normal_cdf(1, x, 1e-4) - normal_cdf(0, x, 1e-4))
    lambda: 0.9
    domain: [0, 1]
  expect: {u: [[0, 1.0], [0.0001, 1.0], [0.5, 1.0]], mass: 1.0}
  solvers: {nystrom: 1.0e-9}

- id: narrow-exit-time  # Laplace steps of size b: u = 1 + 1/(2b) + x(1-x)/(2b^2)
  problem: {kernel: "laplace_pdf(y, x, 0.005)", forcing: 1, domain: [0, 1]}
  expect: {u: [[0, 101.0], [0.5, 5101.0]]}
  solvers: {nystrom: 1.0e-9}

- id: removable-cosine  # from 60 Gauss nodes of 2 sin^2(t/2)/t^2
  problem: {kernel: (1 - cos(x-y))/(x-y)^2, domain: [0, 2]}
  expect: {eigenvalues: [0.9478364814553466]}
  solvers: {nystrom: 1.0e-9}

- id: brownian-motion  # 4/((2j-1) pi)^2
  problem: {kernel: "min(x, y)", domain: [0, 1], modes: 3}
  expect: {eigenvalues: [0.4052847345693511, 0.04503163717437234, 0.016211389382774045]}
  solvers: {nystrom: 1.0e-9}

- id: periodic-repeated  # pi, pi and then zeros
  problem: {kernel: cos(x-y), domain: [0, 2*pi], modes: 4}
  expect: {eigenvalues: [3.141592653589793, 3.141592653589793, 0.0, 0.0]}
  solvers: {nystrom: 1.0e-9}

- id: far-autoregression
  problem: {kernel: "normal_pdf(x, 1000 + 0.9*y, 1)", domain: [-inf, inf]}
  expect: {eigenvalues: [1.0], mean: [10000.0], variance: [5.263157894736843]}
  solvers: {nystrom: 1.0e-9, wgf: 0.04}

- id: tiny-autoregression
  problem: {kernel: "normal_pdf(x, 3e-5 - 0.5*y, 1e-6)", domain: [-inf, inf]}
  expect: {eigenvalues: [1.0], mean: [2.0e-5], variance: [1.3333333333333333e-12]}
  solvers: {nystrom: 1.0e-9, wgf: 0.03}

- id: wide-toy
  problem: {kernel: "normal_pdf(x, 0.6*y, 8e5)", forcing: "7*normal_pdf(x, 0, 1e6)", lambda: 0.8, domain: [-inf, inf]}
  expect: {mass: 35.0, mean: [0.0], variance: [1.0e+12]}
  solvers: {nystrom: 1.0e-9, wgf: 0.03, rjmcmc: 0.04}

- id: persistent-autoregression
  problem: {kernel: "normal_pdf(x, 0.995*y, 1)", domain: [-inf, inf]}
  expect: {eigenvalues: [1.0], mean: [0.0], variance: [100.25062656641603]}
  solvers: {nystrom: 1.0e-9}

- id: distant-offspring  # half of the mass at 0 and half at 100
  problem: {kernel: "normal_pdf(x, 100, 1)", forcing: "normal_pdf(x, 0, 1)", lambda: 0.5, domain: [-inf, inf]}
  expect: {mass: 2.0, mean: [50.0], variance: [2501.0]}
  solvers: {nystrom: 1.0e-9, wgf: 0.03}

- id: marching-offspring  # generation n is N(20n, n+1) with weight 0.3^n
  problem: {kernel: "normal_pdf(x, y + 20, 1)", forcing: "normal_pdf(x, 0, 1)", lambda: 0.3, domain: [-inf, inf]}
  expect: {mass: 1.4285714285714286, mean: [8.571428571428571], variance: [246.3265306122449]}
  solvers: {nystrom: 1.0e-9}

- id: no-decay  # u = 1/(1 - lambda)
  problem: {kernel: "normal_pdf(y, 0.5*x, 1)", forcing: 1, lambda: 0.9, domain: [-inf, inf]}
  expect: {u: [[0, 10.0], [50, 10.0]], mass: null}
  solvers: {nystrom: 1.0e-9}

- id: no-decay-walk
  problem: {kernel: "normal_pdf(y, x, 1)", forcing: 1, lambda: 0.5, domain: [-inf, inf]}
  expect: {u: [[0, 2.0], [50, 2.0]], mass: null}
  solvers: {nystrom: 1.0e-9}

- id: growing-run-length  # steps to fall below 0 by exponential jumps: u = 1 + x
  problem: {kernel: "exponential_pdf(x - y, 1)", forcing: 1, domain: [0, inf]}
  expect: {u: [[0, 1.0], [20, 21.0]], mass: null}
  solvers: {nystrom: 1.0e-9}

- id: wiener-hopf  # u = 4/3 exp(-x/2)
  problem: {kernel: exp(-abs(x-y)), forcing: exp(-x), lambda: 3/8, domain: [0, inf]}
  expect: {u: [[0, 1.3333333333333333], [2, 0.49050592156192313]], mass: 2.6666666666666665, mean: [2.0], variance: [4.0]}
  solvers: {nystrom: 1.0e-9, rjmcmc: 0.05}

- id: heavy-tail  # a Cauchy density of scale 2
  problem: {kernel: "cauchy_pdf(x, 0.5*y, 1)", domain: [-inf, inf]}
  expect: {eigenvalues: [1.0], u: [[0, 0.15915494309189535]], mean: null}
  solvers: {nystrom: 1.0e-9}

- id: student-tail  # the variance is 2 for four degrees of freedom
  problem: {kernel: "student_t_pdf(x, 4, 0.5*y, 1)", domain: [-inf, inf]}
  expect: {eigenvalues: [1.0], mean: [0.0], variance: [2.6666666666666665]}
  solvers: {nystrom: 1.0e-9}

- id: lognormal-chain  # log x is an autoregression with variance 1/3
  problem: {kernel: "lognormal_pdf(x, 0.5*log(y), 0.5)", domain: [0, inf]}
  expect: {eigenvalues: [1.0], mean: [1.1813604128656459], variance: [0.5521216159685863]}
  solvers: {nystrom: 1.0e-8, wgf: 0.05}

- id: backward-chain  # the eigenfunction is constant
  problem: {kernel: "normal_pdf(y, 0.8*abs(x), 0.6)", domain: [-inf, inf]}
  expect: {eigenvalues: [1.0], u: [[0, 1.0], [3, 1.0]], mass: null}
  solvers: {nystrom: 1.0e-9}

- id: oscillating  # u = 1
  problem: {kernel: cos(60*x*y), forcing: 1 - sin(60*x)/(60*x), domain: [0, 1]}
  expect: {u: [[0, 1.0], [0.77, 1.0]]}
  solvers: {nystrom: 1.0e-9}

- id: box-2d  # u = 1 + 9 x0 x1 / 32
  problem: {kernel: prod(x*y), forcing: 1, domain: [[0, 1], [0, 1]]}
  expect: {u: [[[1, 1], 1.28125]], mass: 1.0703125}
  solvers: {nystrom: 1.0e-9, wgf: 0.01, rjmcmc: 0.02}

- id: box-3d  # products of the eigenvalues of exp(-(x-y)^2)
  problem: {kernel: exp(-sum((x-y)^2)), domain: [-1, 1], dimension: 3}
  expect: {eigenvalues: [2.2183286575853067]}
  solvers: {nystrom: 1.0e-7}

- id: kinked-2d  # the square of the exponential kernel's eigenvalue
  problem: {kernel: exp(-sum(abs(x-y))), domain: [-1, 1], dimension: 2}
  expect: {eigenvalues: [1.3209144706506886]}
  solvers: {nystrom: 1.0e-4}

- id: plane
  problem: {kernel: "prod(normal_pdf(x, [5, 0] + 0.6*y, [0.8, 8]))", domain: [-inf, inf], dimension: 2}
  expect: {eigenvalues: [1.0], mean: [12.5, 0.0], variance: [1.0, 100.0]}
  solvers: {nystrom: 1.0e-8, wgf: 0.03}

- id: narrow-covariance  # 2b/(1 + b^2 w^2), with b w tan(w) = 1
  problem: {kernel: exp(-abs(x-y)/0.002), domain: [-1, 1]}
  expect: {eigenvalues: [0.003999960679409603]}
  solvers: {nystrom: 1.0e-9}

- id: hermite  # 0.6^j
  problem: {kernel: "normal_pdf(x, 0.6*y, 0.8)", domain: [-inf, inf], modes: 4}
  expect: {eigenvalues: [1.0, 0.6, 0.36, 0.216]}
  solvers: {nystrom: 1.0e-9}

- id: student-4d  # independent autoregressions with variance (10/8)/(1 - 1/4)
  problem: {kernel: "prod(student_t_pdf(x, 10, 0.5*y + 3, 1))", domain: [-inf, inf], dimension: 4}
  expect: {eigenvalues: [1.0], mean: [6, 6, 6, 6], variance: [1.6666666666666667]}
  solvers: {wgf: 0.03}

- id: box-8d  # u = 1 + prod(2x)
  problem: {kernel: prod(2*x), forcing: 1, lambda: 0.5, domain: [0, 1], dimension: 8}
  expect: {mass: 2.0, mean: [0.5833333333333334]}
  solvers: {wgf: 0.03, rjmcmc: 0.03}

- id: far-from-the-wall
  problem: {kernel: "normal_pdf(x, 0.5*y + 5e5, sqrt(3))", forcing: "normal_pdf(x, 1e6, 2)", lambda: 0.75, domain: [0, inf]}
  expect: {mass: 4.0, mean: [1.0e+6], variance: [4.0]}
  solvers: {nystrom: 1.0e-8, wgf: 0.03}

- id: slow-decay  # u = exp(-x/10^4), ten thousand times wider than the kernel
  problem: {kernel: "exponential_pdf(x - y, 1)", forcing: exp(-x), lambda: 0.9999, domain: [0, inf]}
  expect: {mass: 1.0e+4, mean: [1.0e+4], u: [[1.0e+4, 0.36787944117144233]]}
  solvers: {nystrom: 1.0e-9}

- id: asset-price  # the sum of 0.95^n E[exp(X_n)], which grows exponentially
  problem: {kernel: "normal_pdf(y, 0.9*x, 0.1)", forcing: exp(x), lambda: 0.95, domain: [-inf, inf]}
  expect: {u: [[0.5, 24.537499360647683]], mass: null}
  solvers: {nystrom: 1.0e-9}
