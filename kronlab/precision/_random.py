"""Random numbers that depend on where they are used, and not on when.

Every rounding in a computation has an address: the `entry` of the result that it belongs to, and
its `site` among the operations that make that entry. Its random number is a hash of the address
and of one `key` drawn from the caller's generator. So any order of evaluation, on any number of
threads or on a GPU, gives the same result.

The hash is the output function of SplitMix64 (Steele, Lea and Flood, 2014). All arguments are
uint64, arrays or scalars, and the compiled kernels call these same functions.
"""

import numpy as np

from .._backend import Array

#: Term k of a sum owns the sites from ``SITES * k`` on: its product, then up to four additions.
SITES = 8

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIXER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIXER = np.uint64(0x94D049BB133111EB)


def at_address(key: Array, site: Array, entry: Array) -> Array:
    """Return the random number, strictly between 0 and 1, that belongs to an address."""
    site_key = split(key, site)
    return uniform(split(site_key, entry))


def split(key: Array, index: Array) -> Array:
    """Return 64 random bits: output number `index` of the stream that `key` names."""
    z = index * _STEP + key
    z = (z ^ (z >> np.uint64(30))) * _FIRST_MIXER
    z = (z ^ (z >> np.uint64(27))) * _SECOND_MIXER
    return z ^ (z >> np.uint64(31))


def uniform(bits: Array) -> Array:
    """Turn 64 random bits into a double strictly between 0 and 1."""
    upper_52_bits = bits >> np.uint64(12)
    return (upper_52_bits + 0.5) * 2.0**-52
