"""The drift's pair sums in NumPy, JAX and KeOps.

Each kernel here is exp(A(x)·B(y)) for a few features, so the peers can use matrix products, the fastest dense form.
With K = exp(ABᵀ), each gives Σ_j K B and Σ_i K A/(Σ_j K + offset), from which the drift follows in O(N).
B's first feature is 1.
"""

import contextlib
import io
from collections.abc import Callable
from typing import Any

import numpy as np

from fe2kind_cli.arrays import Floats

Peer = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]


def dense_numpy(count: int) -> list[Peer]:
    buffer = np.empty((count, count))

    def sums(a: Floats, b: Floats, offset: Floats) -> tuple[Floats, Floats]:
        k = np.exp(np.matmul(a, b.T, out=buffer), out=buffer)
        rows = k @ b
        return rows, ((a / (rows[:, :1] + offset[:, None])).T @ k).T

    return [sums]


def jitted_jax(count: int) -> list[Peer]:
    import jax

    jax.config.update("jax_enable_x64", True)
    jnp = jax.numpy

    def finish(k: Any, a: Any, b: Any, offset: Any) -> tuple[Any, Any]:
        rows = k @ b
        return rows, ((a / (rows[:, :1] + offset[:, None])).T @ k).T

    def products(a: Any, b: Any, offset: Any) -> tuple[Any, Any]:
        return finish(jnp.exp(a @ b.T), a, b, offset)

    def broadcast(a: Any, b: Any, offset: Any) -> tuple[Any, Any]:
        return finish(jnp.exp(sum(a[:, m, None] * b[None, :, m] for m in range(a.shape[1]))), a, b, offset)

    def waiting(function: Any) -> Peer:
        def sums(a: Floats, b: Floats, offset: Floats) -> tuple[Floats, Floats]:
            rows, columns = function(a, b, offset)
            return np.asarray(rows), np.asarray(columns)

        return sums

    return [waiting(jax.jit(products)), waiting(jax.jit(broadcast))]


def lazy_keops(count: int) -> list[Peer]:
    with contextlib.redirect_stdout(io.StringIO()):
        import pykeops
        from pykeops.numpy import LazyTensor

        pykeops.set_verbose(False)

    def sums(a: Floats, b: Floats, offset: Floats) -> tuple[Floats, Floats]:
        b_j = LazyTensor(b[None])
        k = (LazyTensor(a[:, None]) | b_j).exp()
        rows = (k * b_j).sum(axis=1)
        return rows, (k * LazyTensor((a / (rows[:, :1] + offset[:, None]))[:, None])).sum(axis=0)

    return [sums]


PEERS = {"NumPy": dense_numpy, "JAX": jitted_jax, "KeOps": lazy_keops}
