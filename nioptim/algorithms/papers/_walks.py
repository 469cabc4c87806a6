"""ALO's random walks in linear time.

The paper draws a whole walk of T steps for each ant, dimension and generation, and reads one
number from it. One pool of walks, read at step t and dealt out at random, gives that number the
same distribution. The steps come in blocks of eight, one byte, from a seed that can be replayed.
"""

from dataclasses import dataclass

import numpy as np

from ...core._hooks import Record
from .._population import levy_steps

MAX_STEPS = 2**14  # a longer walk, once scaled, looks no different

_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
_PATHS = np.cumsum(np.pad(2 * _BITS.astype(np.int16) - 1, ((0, 0), (1, 0))), 1, np.int16).T.copy()
_LOWEST, _HIGHEST = np.minimum.accumulate(_PATHS), np.maximum.accumulate(_PATHS)  # [step, byte]


@dataclass
class Walks(Record):
    seed: int
    steps: int
    low: np.ndarray  # each walk's minimum
    width: np.ndarray  # and the distance from that to its maximum
    block: int  # the one being read
    base: np.ndarray  # the positions at its start
    octets: np.ndarray  # its steps


def new_pool(size: int, steps: int, rng: np.random.Generator) -> Walks:
    """Return `size` walks at their start, with each one's extremes (a and b in Eq. 2.7)."""
    steps = min(steps, MAX_STEPS)
    seed = int(rng.integers(2**62))
    position, low, high = (np.zeros(size, np.int16) for _ in range(3))
    for block in range(-(-steps // 8)):
        octets, taken = _block(seed, block, size).astype(np.intp), min(8, steps - 8 * block)
        np.minimum(low, position + _LOWEST[taken].take(octets), out=low)
        np.maximum(high, position + _HIGHEST[taken].take(octets), out=high)
        position += _PATHS[taken].take(octets)
    return Walks(seed, steps, low, high - low, 0, np.zeros(size, np.int16), _block(seed, 0, size))


def deal(
    pool: Walks, progress: float, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Return the positions of randomly chosen walks at `progress`, scaled to [0, 1]."""
    block, taken = divmod(round(progress * pool.steps), 8)
    size = len(pool.base)
    if block < pool.block:  # the budget has grown
        pool.block, pool.base, pool.octets = 0, np.zeros_like(pool.base), _block(pool.seed, 0, size)
    while pool.block < block:
        pool.base += _PATHS[8].take(pool.octets)
        pool.block += 1
        pool.octets = _block(pool.seed, pool.block, size)
    heights = _PATHS[taken].take(pool.octets.astype(np.intp)) + pool.base - pool.low
    return _dealt(heights / pool.width, shape, rng)


def _dealt(pool: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    draws = rng.random(shape)
    draws *= float(len(pool))
    return pool.take(draws.astype(np.intp))


def _block(seed: int, block: int, size: int) -> np.ndarray:
    """Return a byte for each walk, whose bits are its eight steps in this block."""
    entropy = np.array([seed % 2**32, seed >> 32, block], np.uint32)  # a list is slow to seed from
    words = np.random.PCG64(entropy).random_raw(-(-size // 8))
    return words.astype("<u8", copy=False).view(np.uint8)[:size]


@dataclass
class Flights(Record):
    """Like `Walks`, with Levy steps. Those are slow to draw, so there are fewer of them."""

    seed: int
    steps: int
    low: np.ndarray
    width: np.ndarray
    taken: int
    positions: np.ndarray


def new_flights(size: int, steps: int, rng: np.random.Generator) -> Flights:
    seed, steps = int(rng.integers(2**62)), min(steps, 1024)
    position, low, high = np.zeros((3, min(size, 4096)))
    for step in range(steps):
        position = position + _flight(seed, step, len(low))
        low, high = np.minimum(low, position), np.maximum(high, position)
    return Flights(seed, steps, low, high - low, 0, np.zeros(len(low)))


def deal_flights(
    pool: Flights, progress: float, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    if (wanted := round(progress * pool.steps)) < pool.taken:  # the budget has grown
        pool.taken, pool.positions = 0, np.zeros(len(pool.low))
    for step in range(pool.taken, wanted):
        pool.positions = pool.positions + _flight(pool.seed, step, len(pool.low))
    pool.taken = wanted
    return _dealt((pool.positions - pool.low) / pool.width, shape, rng)


def _flight(seed: int, step: int, size: int) -> np.ndarray:
    return levy_steps(np.random.default_rng([seed, step]), (size,))
