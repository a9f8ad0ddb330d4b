# Figure 3 of the paper: Karhunen-Loeve eigenfunctions, against the printed eigenfunction and the true one.
studies:
  ratio:
    problem: karhunen-loeve-exp
    solvers:
      - {name: nystrom, rule: trapezoid, nodes: 500}
      - &algorithm1
        name: wgf
        label: wgf, paper
        scheme: paper
        particles: 500
        steps: 400
        step_size: 1/500
        alpha: 1e-2
        init: {name: normal, mean: 0, sd: 0.05}
        reference: {name: normal, mean: 0, sd: 0.05}
        summation: compiled
    sweep:
      solver.particles: [50, 100, 200, 500, 1000]
      solver.step_size: 1/particles
      solver.nodes: particles
    replicates: 100
  exponential:
    problem: karhunen-loeve-exp
    solvers: &three
      - {name: nystrom, rule: trapezoid, nodes: 500}
      - *algorithm1
      - {name: wgf, label: "wgf, default", particles: 500}
  squared exponential:
    problem: karhunen-loeve-sqexp
    solvers: *three
seed: 3
figure:
  - kind: ratio
    study: ratio
    title: Against the printed eigenfunction
    solver: nystrom
    against: cos(1.1493104326728651*x)/sqrt(1 + sin(2*1.1493104326728651)/(2*1.1493104326728651))
  - {kind: ratio, study: ratio, title: Against the true eigenfunction, solver: nystrom}
  - {kind: solutions, study: exponential, title: Exponential kernel}
  - {kind: solutions, study: squared exponential, title: Squared exponential kernel}
