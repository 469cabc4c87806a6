"""Test functions. Each takes rows of points, and returns a value for each row."""

import numpy as np

Array = np.ndarray


def sphere(x: Array) -> Array:
    return np.sum(x**2, axis=1)


def schwefel_2_22(x: Array) -> Array:
    with np.errstate(over="ignore"):
        product = np.prod(np.abs(x), axis=1)
    return np.minimum(np.sum(np.abs(x), axis=1) + product, np.finfo(float).max)


def schwefel_1_2(x: Array) -> Array:
    return sphere(np.cumsum(x, axis=1))


def schwefel_2_21(x: Array) -> Array:
    return np.max(np.abs(x), axis=1)


def rosenbrock(x: Array) -> Array:
    return np.sum(100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (x[:, :-1] - 1) ** 2, axis=1)


def step(x: Array) -> Array:
    return sphere(x + 0.5)  # as the papers have it, without Yao's floor


def uniform_noise(x: Array) -> Array:
    """Hash each point to [0, 1), so that noise cannot depend on which worker draws it."""
    bits = np.ascontiguousarray(x + 0.0).view(np.uint64)
    mixed: Array = bits + np.arange(1, x.shape[1] + 1, dtype=np.uint64) * np.uint64(
        0x9E3779B97F4A7C15
    )
    for _ in range(2):  # once for each coordinate, and once for their sum
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
        mixed = mixed.sum(axis=1, keepdims=True)
    return (mixed[:, 0] >> np.uint64(11)) / 2.0**53


def quartic(x: Array) -> Array:
    return np.sum(np.arange(1, x.shape[1] + 1) * (x * x) ** 2, axis=1) + uniform_noise(x)


def schwefel(x: Array) -> Array:
    # The function falls for ever beyond its box, so a shifted copy wraps around.
    x = np.where(np.abs(x) > 500, (x + 500) % 1000 - 500, x)
    return -np.sum(x * np.sin(np.sqrt(np.abs(x))), axis=1)


def rastrigin(x: Array) -> Array:
    return np.sum(x**2 - 10 * np.cos(2 * np.pi * x) + 10, axis=1)


def ackley(x: Array) -> Array:
    ripple = np.exp(np.mean(np.cos(2 * np.pi * x), axis=1))
    return -20 * np.exp(-0.2 * np.sqrt(np.mean(x**2, axis=1))) - ripple + 20 + np.e


def griewank(x: Array) -> Array:
    return sphere(x) / 4000 - np.prod(np.cos(x / np.sqrt(np.arange(1, x.shape[1] + 1))), axis=1) + 1


def _wall(x: Array, edge: float) -> Array:
    """Return the papers' penalty u(x, edge, 100, 4), summed over the variables."""
    return 100 * sphere(np.maximum(np.abs(x) - edge, 0) ** 2)


def penalized_1(x: Array) -> Array:
    y = 1 + (x + 1) / 4
    waves = 10 * np.sin(np.pi * y) ** 2
    inner = np.sum((y[:, :-1] - 1) ** 2 * (1 + waves[:, 1:]), axis=1)
    return np.pi / x.shape[1] * (waves[:, 0] + inner + (y[:, -1] - 1) ** 2) + _wall(x, 10)


def penalized_2(x: Array) -> Array:
    waves = np.sin(3 * np.pi * x) ** 2
    inner = np.sum((x[:, :-1] - 1) ** 2 * (1 + waves[:, 1:]), axis=1)
    last = (x[:, -1] - 1) ** 2 * (1 + np.sin(2 * np.pi * x[:, -1]) ** 2)
    return 0.1 * (waves[:, 0] + inner + last) + _wall(x, 5)


_HOLES = np.array([(a, b) for b in range(-32, 33, 16) for a in range(-32, 33, 16)])


def foxholes(x: Array) -> Array:
    depths = np.arange(1, 26) + np.sum(((x[:, None] - _HOLES) ** 2) ** 3, axis=2)
    return 1 / (1 / 500 + np.sum(1 / depths, axis=1))


_RATES = np.array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 1e4
_DOSES = 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16])


def kowalik(x: Array) -> Array:
    x1, x2, x3, x4 = x.T[:, :, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        return sphere(_RATES - x1 * (_DOSES**2 + _DOSES * x2) / (_DOSES**2 + _DOSES * x3 + x4))


def six_hump_camel(x: Array) -> Array:
    a, b = x.T
    return a * a * (4 - a * a * (2.1 - a * a / 3)) + a * b + 4 * b * b * (b * b - 1)


def branin(x: Array) -> Array:
    a, b = x.T
    valley = b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def goldstein_price(x: Array) -> Array:
    a, b = x.T
    first = (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    second = (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2)
    return (1 + first) * (30 + second)


_HARTMANN = {  # widths and centres, by dimension
    3: (
        np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]),
        np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381.5, 5743, 8828]]),
    ),
    6: (
        np.array([[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14],
                  [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14]]),
        np.array([[1312, 1696, 5569, 124, 8283, 5886], [2329, 4135, 8307, 3736, 1004, 9991],
                  [2348, 1451, 3522, 2883, 3047, 6650], [4047, 8828, 8732, 5743, 1091, 381]]),
    ),
}  # fmt: skip


def hartmann(x: Array) -> Array:
    widths, centres = _HARTMANN[x.shape[1]]
    wells = np.exp(-np.sum(widths * (x[:, None] - centres / 1e4) ** 2, axis=2))
    return -np.sum(np.array([1, 1.2, 3, 3.2]) * wells, axis=1)


_WELLS = np.array([
    [4, 4, 4, 4], [1, 1, 1, 1], [8, 8, 8, 8], [6, 6, 6, 6], [3, 7, 3, 7],
    [2, 9, 2, 9], [5, 5, 3, 3], [8, 1, 8, 1], [6, 2, 6, 2], [7, 3.6, 7, 3.6],
])  # fmt: skip
_SHALLOWNESS = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])


def shekel(x: Array, wells: int) -> Array:
    distances = np.sum((x[:, None] - _WELLS[:wells]) ** 2, axis=2)
    return -np.sum(1 / (distances + _SHALLOWNESS[:wells]), axis=1)


def weierstrass(x: Array) -> Array:
    # Cubing a unit complex number triples its angle, for a fraction of a huge cosine's cost.
    wave, total = np.exp(2j * np.pi * (x + 0.5)), np.zeros(x.shape)
    for k in range(21):
        total += 0.5**k * (wave.real + 1)
        wave = wave * wave * wave
    return np.sum(total, axis=1)


def elliptic(x: Array) -> Array:
    return np.sum(1e6 ** np.linspace(0, 1, x.shape[1]) * x**2, axis=1)


def expanded_schaffer(x: Array) -> Array:
    squares = x**2 + np.roll(x, -1, axis=1) ** 2
    return np.sum(0.5 + (np.sin(np.sqrt(squares)) ** 2 - 0.5) / (1 + 0.001 * squares) ** 2, axis=1)


def griewank_rosenbrock(x: Array) -> Array:
    valley = 100 * (x**2 - np.roll(x, -1, axis=1)) ** 2 + (x - 1) ** 2
    return np.sum(valley**2 / 4000 - np.cos(valley) + 1, axis=1)
