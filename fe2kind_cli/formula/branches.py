"""Split an expression into its branches: each term of each mixture, with everything else left as it is.

A light or narrow term is invisible beside the others. Alone, it can be searched for like any other function.
"""

from fe2kind_cli.formula.graph import ON_X, Expr, ordered, substitute

_SUMS = ("add", "sub")
# The arguments that a node is linear in.
_FACTORS = {"mul": slice(0, 2), "div": slice(0, 1), "ratio": slice(0, 1), "where": slice(1, 3)}
_PEAKED = ("exp", "div", "pow", "logistic", "positive", "nonnegative", "call")  # what can make a term a bump
_MOST_BRANCHES = 24  # a product of mixtures has two for each axis, and each costs a search


def _terms(root: Expr) -> list[Expr]:
    return [node for node in ordered([root], lambda node: node.op in _SUMS) if node.op not in _SUMS]


def _is_mixture(node: Expr) -> bool:
    """Whether it is a sum with a bump in x among its terms, as a polynomial or a weight in y is not."""
    return node.op in _SUMS and any(part.op in _PEAKED and part.depends & ON_X for part in ordered([node]))


def _outermost_mixtures(root: Expr) -> list[Expr]:
    found, seen, stack = [], set(), [root]
    while stack:
        node = stack.pop()
        if node in seen:
            continue
        seen.add(node)
        if _is_mixture(node):
            found.append(node)
        elif node.op in _FACTORS:
            stack.extend(node.args[_FACTORS[node.op]])
    return found


def _split(root: Expr, mixture: Expr) -> list[Expr]:
    return [substitute(root, {mixture: term}) for term in _terms(mixture)]


def branches(root: Expr) -> list[Expr]:
    """The branches, or the expression itself if it has none.

    A mixture of mixtures is split all the way. In a product of mixtures each is split while the others stay whole.
    """
    found: list[Expr] = []
    waiting = [root]
    while waiting and len(found) + len(waiting) <= _MOST_BRANCHES:
        expression = waiting.pop(0)
        mixtures = _outermost_mixtures(expression)
        if len(mixtures) == 1:
            waiting += _split(expression, mixtures[0])
        else:
            found += [part for mixture in mixtures[:_MOST_BRANCHES] for part in _split(expression, mixture)]
            found += [] if mixtures else [expression]
    return list(dict.fromkeys(found + waiting))[:_MOST_BRANCHES] or [root]
