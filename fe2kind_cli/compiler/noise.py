"""Source for vectorised random numbers: a generator in each lane, seeded from a block's number.

The bits are Blackman and Vigna's xoshiro256++, seeded by SplitMix64. Normals are by Box and Muller's transform, with
polynomials for the logarithm and the sine, which unlike the C library's vectorise. They are good to 1e-10.
"""

import math

LANES = 128  # points in a block
_HALF = LANES // 2  # generators; each gives two numbers at a time
STATE_SIZE = 4 * _HALF + 1  # the last is a stream for draws by rejection
OPTIONS = 'fastmath={"contract"}, error_model="numpy", _nrt=False'


def _horner(coefficients: list[float], name: str) -> str:
    text = repr(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        text = f"({text} * {name} + {coefficient!r})"
    return text


_BASICS = f"""
@njit({OPTIONS}, forceinline=True)
def split_mix(z):
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@njit({OPTIONS})
def seed_block(s, seed, block):
    start = split_mix(split_mix(uint64(block) + uint64(1)) ^ uint64(seed))
    for i in range({STATE_SIZE}):
        s[i] = split_mix(start + uint64(i) * uint64(0x9E3779B97F4A7C15))


@njit({OPTIONS}, forceinline=True)
def next_bits(s, i):
    a, b, c, d = s[i], s[i + {_HALF}], s[i + {2 * _HALF}], s[i + {3 * _HALF}]
    both = a + d
    result = ((both << uint64(23)) | (both >> uint64(41))) + a
    c ^= a
    d ^= b
    s[i], s[i + {_HALF}] = a ^ d, b ^ c
    s[i + {2 * _HALF}], s[i + {3 * _HALF}] = c ^ (b << uint64(17)), (d << uint64(45)) | (d >> uint64(19))
    return result


@njit({OPTIONS}, forceinline=True)
def unit(bits):
    # Strictly between 0 and 1.
    return np.uint64((bits >> uint64(12)) | uint64(0x3FF0000000000000)).view(np.float64) - {1 - 2.0**-53!r}


@njit({OPTIONS}, forceinline=True)
def fast_log(x):
    # x = 2^k m with m near 1, and log m = 2 atanh((m - 1)/(m + 1)).
    bits = np.float64(x).view(np.uint64) + uint64(0x00095F6200000000)
    k = np.uint64((bits >> uint64(52)) | uint64(0x4330000000000000)).view(np.float64) - {2.0**52 + 1023!r}
    m = np.uint64((bits & uint64(0x000FFFFFFFFFFFFF)) + uint64(0x3FE6A09E00000000)).view(np.float64)
    t = (m - 1.0) / (m + 1.0)
    q = t * t
    return k * {math.log(2)!r} + t * {_horner([2 / (2 * n + 1) for n in range(7)], "q")}
"""

_NORMAL = f"""
@njit({OPTIONS})
def fill_normal(w, s, shape):
    for i in range({_HALF}):
        w[i] = math.sqrt(-2.0 * fast_log(unit(next_bits(s, i))))
    for i in range({_HALF}):
        half_angle = {math.pi!r} * (unit(next_bits(s, i)) - 0.5)
        q = half_angle * half_angle
        sine = half_angle * {_horner([(-1) ** n / math.factorial(2 * n + 1) for n in range(8)], "q")}
        cosine = {_horner([(-1) ** n / math.factorial(2 * n) for n in range(8)], "q")}
        radius = w[i]
        w[i], w[i + {_HALF}] = radius * (1.0 - 2.0 * sine * sine), radius * 2.0 * sine * cosine
"""

_GAMMA = f"""
@njit({OPTIONS})
def next_unit(s):
    s[{STATE_SIZE - 1}] += uint64(0x9E3779B97F4A7C15)
    return unit(split_mix(s[{STATE_SIZE - 1}]))


@njit({OPTIONS})
def fill_gamma(w, s, shape):
    # Marsaglia and Tsang's method. A shape below 1 is raised by 1, and the draw scaled back.
    d = shape + (1.0 if shape < 1.0 else 0.0) - 1.0 / 3.0
    fill_normal(w, s, 0.0)
    for i in range({LANES}):
        z = w[i]
        while True:
            v = (1.0 + z / math.sqrt(9.0 * d)) ** 3
            if v > 0.0 and fast_log(next_unit(s)) < 0.5 * z * z + d * (1.0 - v + fast_log(v)):
                break
            z = math.sqrt(-2.0 * math.log(next_unit(s))) * math.cos({2 * math.pi!r} * next_unit(s))
        w[i] = d * v * (next_unit(s) ** (1.0 / shape) if shape < 1.0 else 1.0)
"""

_FROM_BITS = {
    "uniform": "unit(bits)",
    "exponential": "-fast_log(unit(bits))",
    "laplace": "fast_log(unit(bits)) * (1.0 if bits & uint64(1024) else -1.0)",
}


def _simple(kind: str) -> str:
    loops = (
        f"    for i in range({_HALF}):\n        bits = next_bits(s, i)\n        w[i + {start}] = {_FROM_BITS[kind]}\n"
        for start in (0, _HALF)
    )
    return f"\n@njit({OPTIONS})\ndef fill_{kind}(w, s, shape):\n" + "".join(loops)


def noise_source(kinds: set[str]) -> str:
    """Defines `seed_block`, and for each kind `fill_KIND(w, s, shape)`, which fills the first LANES of w."""
    parts = [_BASICS, *[_NORMAL] * bool(kinds & {"normal", "gamma"}), *[_GAMMA] * ("gamma" in kinds)]
    return "\n".join(parts + [_simple(kind) for kind in _FROM_BITS if kind in kinds])
