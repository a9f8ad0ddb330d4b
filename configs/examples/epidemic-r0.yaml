# The basic reproduction number of an epidemic in four age groups, from a made-up contact matrix.
# Source: Diekmann, Heesterbeek and Metz (1990), Journal of Mathematical Biology 28, for the next-generation operator.
# Known answer: the matrix's largest eigenvalues are 2.2140748605 and 0.9227588673.
problem:
  name: formula
  parameters:
    contacts:                        # a day, by the row's group with the column's; or {file: contacts.csv}
      - [7.5, 1.6, 3.1, 0.4]
      - [1.4, 6.2, 3.8, 0.5]
      - [1.1, 1.5, 5.6, 0.9]
      - [0.4, 0.6, 2.7, 2.1]
    susceptibility: [0.5, 0.9, 1, 1.2]
    chance: 0.05                     # of passing it on, in one contact
    days: 5                          # of being infectious
  kernel: chance*days*contacts[y, x]*susceptibility[x]    # cases in group x from one case in group y
  domain: {integers: [0, 3]}
  modes: 2
  normalize: mass
report:
  R0: eigenvalue
  among_children: u(0)               # their share of the cases
  damping: eigenvalues[0]/abs(eigenvalues[1])
