"""When a noisy run repeats its best points, so that a lucky draw does not stay the incumbent."""

_SHARE = 20  # the last twentieth of the budget goes to repeats
_HALVINGS = 4  # likewise before a half of it, a quarter and so on, in case of early stopping


def reserved(budget: int) -> int:
    """Return how many trials at the end of the budget are kept for repeats."""
    return 0 if budget < 20 else max(3, budget // _SHARE)


def rechecks_due(used: int, budget: int, generation: int) -> int:
    """Return how many of the next trials are to be repeats."""
    if budget - used <= reserved(budget):
        return budget - used
    for end in (budget >> halvings for halvings in range(1, _HALVINGS + 1)):
        if 0 < end - used <= end // _SHARE and end // _SHARE >= generation:
            return end - used
    return 0
