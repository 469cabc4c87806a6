"""Plain loops that do what the authors' released code does where nioptim does otherwise."""

import numpy as np


def aoa(problem, seed, generations=1000, size=30):
    """The best point is updated after every evaluation."""
    rng, (low, high) = np.random.default_rng(seed), np.transpose(problem.space)
    first = rng.uniform(low, high, (size, problem.dim))
    best, record = first[problem(first).argmin()], problem(first).min()
    step = (high - low) * 0.499 + low
    for t in range(1, generations + 1):
        mop, moa = 1 - (t / generations) ** 0.2, 0.2 + 0.8 * t / generations
        for r1, r2 in rng.random((size, 2, problem.dim)):
            scaled = best * step * np.where(r2 > 0.5, 1 / (mop + np.finfo(float).eps), mop)
            nudged = best + np.where(r2 > 0.5, -mop, mop) * step
            x = np.where(r1 < moa, scaled, nudged).clip(low, high)
            if (value := problem(x)) < record:
                best, record = x, value
    return record


def aft(problem, seed, generations=1000, size=30):
    """Points outside the box are discarded, and the last thief's best is never Marjaneh's plan."""
    rng, (low, high) = np.random.default_rng(seed), np.transpose(problem.space)
    latest = rng.uniform(low, high, (size, problem.dim))
    bests, records = latest.copy(), problem(latest)
    for s in np.arange(1, generations + 1) / generations:
        distance, perception = 2 * np.exp(-2 * s**2), 0.1 * np.log(2.75 * s**0.1)
        informed, roams = rng.random((2, size, 1)) < [[[0.5]], [[perception]]]
        draws = rng.random((3, *latest.shape))
        r1, r2, coin = np.where(informed, draws[:, :, :1], draws)
        move = (bests - latest) * r1 + (latest - bests[rng.integers(size - 1, size=size)]) * r2
        x = bests[records.argmin()] + distance * move * np.sign(coin - 0.5)
        x = np.where(informed & roams, distance * rng.uniform(low, high, x.shape), x)
        inside, values = ((low < x) & (x < high)).all(axis=1), problem(x)
        better = inside & (values < records)
        latest[inside], bests[better], records[better] = x[inside], x[better], values[better]
    return records.min()
