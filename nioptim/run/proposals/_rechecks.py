"""When a noisy run repeats its best points, so that a lucky draw does not stay best."""

_SHARE = 20  # the last twentieth of the budget goes to repeats
_HALVINGS = 4  # and so does that of its half, its quarter and so on, for those who look early


def reserved(budget: int) -> int:
    return 0 if budget < 20 else max(3, budget // _SHARE)


def rechecks_due(used: int, budget: int, generation: int) -> int:
    """Return how many of the next trials are to be repeats."""
    if budget - used <= reserved(budget):
        return budget - used
    for end in (budget >> halvings for halvings in range(1, _HALVINGS + 1)):
        if 0 < end - used <= end // _SHARE and end // _SHARE >= generation:
            return end - used
    return 0
