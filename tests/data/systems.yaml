# Systems whose answers are known from closed forms or from independent Gauss quadrature.
- id: privet  # after Levin et al. (2019)
  problem:
    states: {plant: [1.02, 624], seeds: discrete}
    parameters: {slope: 0.988, establishes: 0.15}
    kernel:
      plant from plant: logistic(-0.352 + 0.122*y - 0.000213*y^2)*truncated_normal_pdf(x, 5.781 + slope*y, 20.55699, 1.02, 624)
      seeds from plant: 0.5067*logistic(-11.46 + 0.0835*y)*exp(2.6204 + 0.01256*y)
      plant from seeds: establishes*truncated_normal_pdf(x, 5.6655, 2.0734, 1.02, 624)
  report: {plants: integral(plant(x)), small: left_plant(10), large: left_plant(200), seed: left_seeds}
  eigenvalue: 1.2220011215596007
  answers: {plants: 0.26407830431488516, small: 0.7814560575913904, large: 41.65140476490679, seed: 0.07467312095219569}
  slopes: {slope: 2.0940095479905465, establishes: 0.44768882541864247}

- id: false-hellebore  # after Hesse et al. (2008)
  problem:
    states: {plant: [-0.6931472, 3.465736], fresh: discrete, old: discrete, seedling: discrete}
    parameters:
      survives: logistic(-5.61 + 6.01*y)
      flowers: logistic(-115.7 + 36.53*y)
      seeds: survives*flowers*exp(2.01 + 1.68*y)
      size: 0.14 + 0.96*y
      grows: (1 - flowers)*normal_pdf(x, size, 0.41*exp(-0.98*size))
    kernel:
      plant from plant: survives*(grows + flowers*exp(-3.2*1.24*y)*normal_pdf(x, 1.16 + 0.48*y, 0.18))
      fresh from plant: 0.74*0.94*seeds
      seedling from plant: 0.35*0.26*seeds
      old from fresh: 0.03*0.97
      seedling from fresh: 0.35*0.97
      seedling from old: 0
      plant from seedling: 0.52*normal_pdf(x, 1.05, 0.72)
  report: {plants: integral(plant(x)), buried: old}
  eigenvalue: 1.1631028181823144
  answers: {plants: 0.3329624946657811, buried: 0.01152753864993417}
  codes: [eviction]

- id: garlic-mustard  # a biennial, after Merow et al. (2017)
  problem:
    states: {rosette: [4, 15], adult: [4, 15]}
    parameters: {flowers: logistic(-27.28 + 10.68*y - 1.46*y^2 + 0.06*y^3)}
    kernel:
      adult from rosette: logistic(-7.79 + 1.07*y)*(1 - flowers)*normal_pdf(x, 4.09 + 0.5*y, 1.546)
      rosette from adult: flowers*exp(0.45 + 0.6*y)*logistic(-1.09)*logistic(4)*normal_pdf(x, 7.8, 0.7117)
  report: {rosettes: integral(rosette(x)), all: integral(2*(rosette(x) + adult(x)))}
  eigenvalue: 0.7251494401298513
  answers: {rosettes: 0.5433013655236816, all: 2}
  codes: [periodic, eviction]

- id: soay-sheep  # Ellner, Childs and Rees (2016), section 6.2
  problem:
    domain: [[1.6, 3.7], {integers: [0, 21]}]
    parameters:
      z: y[0]
      age: y[1]
      grows: (x[1] == min(age + 1, 21))*normal_pdf(x[0], 1.27 + 0.612*z - 0.00724*age, 0.0787)
      breeds: (age >= 1)*0.5*logistic(-7.88 + 3.11*z - 0.078*age)*logistic(1.11 + 0.184*age)
    kernel: logistic(-17 + 6.68*z - 0.334*age)*(grows + (x[1] == 0)*breeds*normal_pdf(x[0], 0.362 + 0.709*z, 0.159))
  report: {lambs: "integral(u(x)*(x[1] == 0))"}
  eigenvalue: 1.014832695524241
  answers: {lambs: 0.22636236007753963}

- id: cusum
  problem:
    states: {zero: discrete, above: [0, 4]}
    forcing: {zero: 1, above: 1}
    kernel:
      zero from zero: normal_cdf(0.5)
      zero from above: normal_pdf(y + 0.5)
      above from zero: normal_cdf(0.5 - x)
      above from above: normal_pdf(y - x + 0.5)
  report: {run_length: zero}
  answers: {run_length: 335.3675776273}

- id: queue-with-exponential-service  # M/M/1 at a load of 0.8
  problem:
    states: {idle: discrete, wait: [0, inf]}
    kernel:
      idle from idle: 1/1.8
      idle from wait: exp(-0.8*y)/1.8
      wait from idle: 0.8/1.8*exp(-x)
      wait from wait: 0.8/1.8*where(x > y, exp(y - x), exp(0.8*(x - y)))
  report: {no_wait: idle, mean_wait: integral(x*wait(x))}
  eigenvalue: 1
  answers: {no_wait: 0.2, mean_wait: 4}

- id: queue-with-fixed-service  # M/D/1 at a load of 0.75, by Pollaczek and Khinchine's formula
  problem:
    states: {idle: discrete, wait: [0, inf]}
    kernel:
      idle from idle: exp(-0.75)
      idle from wait: exp(-0.75*(y + 1))
      wait from idle: (x < 1)*0.75*exp(0.75*(x - 1))
      wait from wait: where(x < y + 1, 0.75*exp(0.75*(x - y - 1)), 0)
  report: {no_wait: idle, mean_wait: integral(x*wait(x))}
  eigenvalue: 1
  answers: {no_wait: 0.25, mean_wait: 1.5}

- id: gaudin-yang  # with spin rapidities on the whole line, the ground state has half of its spins down
  problem:
    states: {charge: [-1, 1], spin: [-inf, inf]}
    forcing: {charge: 1/(2*pi)}
    kernel:
      charge from spin: 2/pi/(1 + 4*(x - y)^2)
      spin from charge: 2/pi/(1 + 4*(x - y)^2)
      spin from spin: -1/pi/(1 + (x - y)^2)
  report: {down: integral(spin(x))/integral(charge(x))}
  answers: {down: 0.5}

- id: birth-and-death  # a geometric distribution with the ratio 3/7
  problem:
    kernel: 0.3*(x == min(y + 1, 300)) + 0.7*(x == max(y - 1, 0))
    domain: {integers: [0, 300]}
  report: {average: mean, empty: u(0)}
  eigenvalue: 1
  answers: {average: 0.75, empty: 0.5714285714285714}

- id: value-by-regime  # u is x times the solution of (I - 0.72 P)v = w, and does not decay
  problem:
    parameters: {P: [[0.9, 0.1], [0.3, 0.7]], w: [1, 2]}
    kernel: P[x[1], y[1]]*normal_pdf(y[0], 0.8*x[0], 1)
    forcing: w[x[1]]*x[0]
    lambda: 0.9
    domain: [[-inf, inf], {integers: [0, 1]}]
  report: {value: "u(1.5, 0)*0.15904"}
  answers: {value: 0.96}
