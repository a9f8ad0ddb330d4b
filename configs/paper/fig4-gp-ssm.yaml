# Figure 4 of the paper: the equilibrium density of a Gaussian process state space model.
# The paper prints neither its training data nor its initial particles; these start from the reference measure.
problem: {name: gp-ssm, data_seed: 0}
solvers:
  - {name: nystrom, rule: trapezoid, nodes: 500, interval: [-20, 10], least_squares: true}
  - name: wgf
    label: wgf, paper
    scheme: paper
    particles: 200
    steps: 100
    step_size: 1/200
    alpha: 0.001
    init: {name: normal, mean: 0, sd: 1}
    reference: {name: normal, mean: 0, sd: 1}
seed: 4
figure:
  - {kind: solutions, title: Equilibrium densities}
  - {kind: transition, solver: "wgf, paper", draws: 20000, title: One transition from wgf}
  - {kind: transition, solver: nystrom, draws: 20000, title: One transition from nystrom}
