"""The chain itself, in the subset of Python that Numba compiles. Its random numbers are drawn beforehand.

A path has weight φ(x_n) ∏ λ k(x_i, x_{i+1}). It is stored from its tail: path[0] is x_n and path[n-1] is x_1, and
links[i] is the logarithm of the factor that joins path[i] to path[i-1], or of φ for i = 0.
"""

import math

from fe2kind_cli.arrays import Floats, Ints


def log_kernel(x: Floats, y: Floats, p: Floats) -> float:
    """log λk(x, y), given the constants p. An equation's own version takes the place of this one."""
    raise NotImplementedError


def log_forcing(x: Floats, y: Floats, p: Floats) -> float:
    """log φ(x), likewise."""
    raise NotImplementedError


def component_log_density(x: Floats, y: Floats, table: Floats, k: int) -> float:
    """Row k of `table` holds log(share × constant), the degrees of freedom, root⁻¹·centre, root⁻¹·slope and root⁻¹."""
    d, squares, largest = len(x), 0.0, 0.0
    for i in range(d):
        z = -table[k, 2 + i]
        for j in range(d):
            z += table[k, 2 + d + d * d + i * d + j] * x[j] - table[k, 2 + d + i * d + j] * y[j]
        squares, largest = squares + z * z, max(largest, abs(z))
    freedom = table[k, 1]
    if freedom == 0:
        return float(table[k, 0]) if largest <= 1 + 1e-12 else -math.inf
    return float(table[k, 0] - (squares if freedom == math.inf else (freedom + d) * math.log1p(squares / freedom)) / 2)


def log_proposal(x: Floats, y: Floats, table: Floats, guided: bool) -> float:
    """Row 0 is the guided proposal given y; the other rows are the mixture q."""
    total = -math.inf
    for k in range(0 if guided else 1, 1 if guided else len(table)):
        part = component_log_density(x, y, table, k)
        if part > -math.inf:
            total = max(total, part) + math.log1p(math.exp(-abs(total - part)))
    return total


def link(x: Floats, path: Floats, place: int, p: Floats) -> float:
    """The factor that a point x brings at `place`."""
    return log_forcing(x, x, p) if place == 0 else log_kernel(x, path[place - 1], p)


def advance(
    path: Floats,
    links: Floats,
    n: int,
    p: Floats,
    table: Floats,
    moves: Floats,
    walls: Floats,
    draws: Floats,
    heads: Floats,
    lengths: Ints,
    counts: Ints,
) -> int:
    """Make one move for each row of `draws`, recording x_1 and n. Gives the new n, or -1 if the path outgrew its array.

    `moves` holds P(birth), P(death) and the share of them that is guided. A row of `draws` holds four uniforms, a draw
    from q, the guided proposal's offset and a random-walk increment. `walls` holds the
    domain's two corners and then the guided proposal's slope. `counts` adds up proposals and acceptances.
    """
    d, log_odds = path.shape[1], math.log(moves[1] / moves[0])
    new = path[len(path) - 1]  # the last row is scratch space
    for step in range(len(draws)):
        kind = int(draws[step, 0] >= moves[0]) + int(draws[step, 0] >= moves[0] + moves[1])  # birth, death or update
        guided = kind < 2 and draws[step, 3] < moves[2]
        slots = n + 1 if kind == 0 else n
        place = slots - 1 if guided else int(draws[step, 1] * slots)
        above = place if kind == 0 else place + 1  # the point whose link changes too, if above < n
        ratio, own, joined = -math.inf, 0.0, 0.0

        # The logarithm of Metropolis and Hastings's ratio, from the links that the move changes.
        if kind == 1:
            if n > 1:
                ratio = log_proposal(path[place], path[max(place - 1, 0)], table, guided) - links[place] - log_odds
                if above < n:
                    joined = link(path[above], path, place, p)
                    ratio += joined - links[above]
        else:
            inside = True
            for i in range(d):
                new[i] = draws[step, 4 + i]
                if kind == 2:
                    new[i] = path[place, i] + draws[step, 4 + 2 * d + i]
                elif guided:
                    new[i] = draws[step, 4 + d + i]
                    for j in range(d):
                        new[i] += walls[2 + i, j] * path[n - 1, j]
                inside = inside and walls[0, i] <= new[i] <= walls[1, i]
            if inside:
                own = link(new, path, place, p)
                if kind == 2:
                    ratio = own - links[place]
                else:
                    ratio = own + log_odds - log_proposal(new, path[n - 1], table, guided)
                if above < n:
                    joined = log_kernel(path[above], new, p)
                    ratio += joined - links[above]

        # If it is accepted, shift the path to open or close the place, and write the new point.
        counts[kind, 0] += 1
        if math.log(1 - draws[step, 2]) < ratio < math.inf:
            counts[kind, 1] += 1
            if above < n:
                links[above] = joined
            if kind < 2:
                way = 1 if kind == 0 else -1
                for offset in range(n - above):
                    source = n - 1 - offset if kind == 0 else above + offset
                    links[source + way] = links[source]
                    for i in range(d):
                        path[source + way, i] = path[source, i]
                n += way
            if kind != 1:
                links[place] = own
                for i in range(d):
                    path[place, i] = new[i]
            if n >= len(path) - 2:
                return -1
        lengths[step] = n
        for i in range(d):
            heads[i, step] = path[n - 1, i]
    return n
