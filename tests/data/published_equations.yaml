# Equations from the literature and from other software, with their known answers.
# The layout is that of more_equations.yaml. Digits past the published ones are from closed forms or converged quadrature.

- id: toy  # Crucinio and Johansen, section 5.1, with the kernel corrected
  problem: {name: gaussian-toy, lambda: 0.5}
  expect: {mass: 1.0, mean: [0.0], variance: [1.0], u: [[0, 0.3989422804014327], [1, 0.24197072451914337]]}
  solvers: {nystrom: 1.0e-09, wgf: 0.05, rjmcmc: 0.08}

- id: kl-exp  # closed form, mu = 2/(1+w^2) with w + atan(w) = j pi/2
  problem: {name: karhunen-loeve-exp}
  expect: {eigenvalues: [1.1493104326728651]}
  solvers: {nystrom: 1.0e-09, wgf: 0.01}

- id: kl-sqexp  # Crucinio and Johansen, section 5.2
  problem: {name: karhunen-loeve-sqexp}
  expect: {eigenvalues: [1.3041932953296327]}
  solvers: {nystrom: 1.0e-09, wgf: 0.01}

- id: gp-ssm  # Crucinio and Johansen, section 5.3; the data is the recipe's, rounded to six decimals
  problem: {name: gp-ssm, data: training.csv}
  expect: {eigenvalues: [1.0], mean: [0.0787936854255], variance: [5.26618637346]}
  truth: 1.0e-08  # the values are those of the data before it was rounded
  solvers: {nystrom: 1.0e-07, wgf: 0.1}

- id: ewma-run-length  # R package spc, help page xewma.arl (26.45)
  problem: {parameters: {r: 0.5, h: 2*sqrt(r/(2-r))}, kernel: 'normal_pdf(y, (1-r)*x, r)', forcing: 1, domain: [-h, h]}
  expect: {u: [[0, 26.451941589440384]]}
  solvers: {nystrom: 1.0e-09}

- id: love  # Love's equation for the circular plate capacitor
  problem: {kernel: 1/(1+(x-y)^2), forcing: 1, lambda: 1/pi, domain: [-1, 1]}
  expect: {mass: 3.6415699656652656, u: [[0, 1.9190319931269522], [1, 1.639695221797691]]}
  solvers: {nystrom: 1.0e-09, wgf: 0.02, rjmcmc: 0.05}

- id: narrow-kernel  # Lieb-Liniger equation at weak coupling, from Chebfun's tracker, number 2301
  problem: {parameters: {c: 0.0283}, kernel: c/(c^2+(x-y)^2), forcing: 1/(2*pi), lambda: 1/pi, domain: [-1, 1]}
  expect: {mass: 9.359477864015169, u: [[0, 5.839790336949747]]}
  solvers: {nystrom: 1.0e-08}

- id: constant  # closed form
  problem: {kernel: 1, forcing: 1, lambda: 0.5, domain: [0, 1]}
  expect: {mass: 2.0, u: [[0.3, 2.0]]}
  solvers: {nystrom: 1.0e-09, wgf: 0.02, rjmcmc: 0.05}

- id: kink  # test problems of Fie (Atkinson and Shampine); u = x
  problem: {kernel: abs(x-y), forcing: (9*x-2*x^3-2)/6, domain: [0, 1]}
  expect: {u: [[0.25, 0.25], [1, 1.0]]}
  solvers: {nystrom: 1.0e-09}

- id: half-line  # test problems of Fie; u = 1/(1+x^2)
  problem: {parameters: {q: sqrt(1+x^2)}, kernel: 1/(1+x^2+y^2), forcing: 1/q^2 - pi/(2*q*(1+q)), domain: [0, inf]}
  expect: {u: [[0, 1.0], [3, 0.1]]}
  solvers: {nystrom: 1.0e-08}

- id: weak-singularity  # made so that u = x
  problem: {kernel: abs(x-y)^(-1/2), forcing: x - lambda*(4/3*x^1.5 + 2*x*sqrt(1-x) + 2/3*(1-x)^1.5), lambda: 0.2, domain: [0, 1]}
  expect: {u: [[0.3, 0.3], [0.9, 0.9]]}
  solvers: {nystrom: 1.0e-07}

- id: ruin-probability  # the model of R package actuar, help page ruin; u = (24 exp(-x) + exp(-6x))/35
  problem: {kernel: 'where(y < x, (exp(-3*(x-y)) + exp(-7*(x-y)))/2, 0)', forcing: exp(-3*x)/2 + 3*exp(-7*x)/14, lambda: 3, domain: [0, 10]}
  expect: {u: [[0, 0.7142857142857143], [1, 0.252331009723]]}
  solvers: {nystrom: 1.0e-09}

- id: beyond-neumann  # closed form, u = 3 + 6 lambda sin(x)/(1 - lambda pi/2)
  problem: {kernel: cos(x-y), forcing: 3, lambda: 1, domain: [0, pi]}
  expect: {u: [[0, 3.0], [1.5707963267948966, -7.511630363304654]]}
  solvers: {nystrom: 1.0e-09}

- id: kl-exp-modes  # closed form, as kl-exp
  problem: {kernel: exp(-abs(x-y)), domain: [-1, 1], modes: 5}
  expect: {eigenvalues: [1.14931043267, 0.39094123743, 0.157049210797, 0.079556577001, 0.047126677243]}
  solvers: {nystrom: 1.0e-09}

- id: prolate  # tests of SpheroidalWaves.jl, c = 1; the kernel is 0/0 on the diagonal
  problem: {kernel: sin(x-y)/(pi*(x-y)), domain: [-1, 1], modes: 3}
  expect: {eigenvalues: [0.5725817806378951, 0.06279127414980333, 0.001237479328465997]}
  solvers: {nystrom: 1.0e-09}

- id: weighted-gaussian  # closed form of Rasmussen and Williams, section 4.3.1, with a = 1 and b = 3
  problem: {kernel: 'exp(-3*(x-y)^2) * normal_pdf(y, 0, 0.5)', domain: [-inf, inf]}
  expect: {eigenvalues: [0.5485837703548635], variance: [0.30381260925538256]}
  solvers: {nystrom: 1.0e-09, wgf: 0.05}

- id: threshold-ar  # QuantEcon lecture on continuous state Markov chains; u = 2 N(x;0,1) Phi(4x/3)
  problem: {kernel: 'normal_pdf(x, 0.8*abs(y), 0.6)', domain: [-inf, inf]}
  expect: {eigenvalues: [1.0], mean: [0.638307648642], variance: [0.592563345685], u: [[0, 0.3989422804014327]]}
  solvers: {nystrom: 1.0e-08, wgf: 0.05}

- id: population-growth  # the Oenothera integral projection model of Ellner, Childs and Rees
  problem: {parameters: {flowers: logistic(-18 + 6.9*y), grows: '(1-flowers) * logistic(-0.65 + 0.75*y) * normal_pdf(x, 0.96 + 0.59*y, 0.67)', recruits: '0.007 * flowers * exp(1 + 2.2*y) * normal_pdf(x, -0.08, 0.76)'}, kernel: grows + recruits, domain: [-2.65, 4.5]}
  expect: {eigenvalues: [1.0593040381769754], mean: [0.5010335675813516]}
  solvers: {nystrom: 1.0e-09, wgf: 0.04}

- id: spatial-kl  # rational quadratic covariance on the unit square
  problem: {kernel: 1/(1+4*sum((x-y)^2)), domain: [[0, 1], [0, 1]], modes: 4}
  expect: {eigenvalues: [0.5339915209061452, 0.13296705067717676, 0.13296705067717676, 0.05020824228279136]}
  solvers: {nystrom: 1.0e-07}

- id: weighted-gaussian-6d  # product of six weighted-gaussian kernels
  problem: {dimension: 6, kernel: 'exp(-3*sum((x-y)^2)) * prod(normal_pdf(y, 0, 0.5))', domain: [-inf, inf]}
  expect: {eigenvalues: [0.0272557244603294], variance: [0.30381, 0.30381, 0.30381, 0.30381, 0.30381, 0.30381]}
  solvers: {wgf: 0.08}

- id: toy-10d  # product of ten toy kernels; u is the standard normal density
  problem: {name: gaussian-toy, lambda: 0.9, dimension: 10}
  expect: {mean: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0], variance: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1]}
  solvers: {wgf: 0.08}
