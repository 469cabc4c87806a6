"""Which of its methods Auto runs next."""

from ...core._hooks import Context, State

BAYESIAN, GUIDED, SEPARABLE = "Gaussian process", "guided CMA-ES", "separable search"
NEWTON, CMAES, LSHADE = "L-BFGS", "CMA-ES", "L-SHADE"
_GUIDED_DIM = 24  # beyond it a quadratic has too many terms


def choose(members: dict[str, State], constrained: bool, context: Context) -> str:
    """Name the first method that suits the problem and still has something to give."""
    budget, used, dim, levels = context.max_evals, context.used, context.dim, context.levels
    coarse = _coarse(context)
    smooth = (levels <= 1).all() and not (context.noisy or constrained)

    def ready(name: str) -> bool:
        return name not in members or not members[name].state.waiting

    if dim <= 40 and (budget <= 50 or (coarse and budget <= 1000 and used < 200)):
        return BAYESIAN
    if (
        smooth
        and 1 < dim <= 200
        and budget >= 50 * dim
        and used < 0.8 * budget
        and ready(SEPARABLE)
    ):
        return SEPARABLE
    if dim <= _GUIDED_DIM and budget <= 400 * dim and not coarse:
        return GUIDED
    if (
        smooth
        and budget >= 10 * dim
        and ready(NEWTON)
        and _newton_pays(members.get(NEWTON), context)
    ):
        return NEWTON
    if LSHADE in members:
        if budget - used > members[LSHADE].reserve:
            return LSHADE
        return GUIDED if budget - used <= _finish(context) else CMAES
    if coarse or (constrained and budget > 400 * dim):
        return LSHADE
    # One start of CMA-ES solves a single valley. If that ends or drags on, there are probably
    # many, and L-SHADE gets the rest: if that is enough for it, and no more than it can use.
    cmaes = members.get(CMAES)
    tried = cmaes and (cmaes.state.since > 0 or cmaes.spent > max(0.15 * budget, 25 * dim**2))
    return LSHADE if tried and 500 * dim <= budget - used <= 10_000 * dim else CMAES


def reserve(members: dict[str, State], context: Context) -> int:
    """Return how many evaluations L-SHADE should leave for others."""
    cmaes = members.get(CMAES)
    ahead = cmaes and cmaes.record <= min(member.record for member in members.values())
    cut_short = cmaes and ahead and not cmaes.state.since
    return _finish(context) + (context.max_evals // 8 if cut_short else 0)


def _finish(context: Context) -> int:
    """A model settles in a narrow valley, or on a constraint's edge, sooner than a population."""
    suits = context.dim <= _GUIDED_DIM and not _coarse(context)
    return min(context.max_evals // 10, 300 + 40 * context.dim) if suits else 0


def _coarse(context: Context) -> bool:
    """Tell whether the space has too few values, or too little order, for a smooth model."""
    levels = context.levels
    return bool((context.unordered & (levels > 1)).any() or ((levels > 0) & (levels <= 20)).all())


def _newton_pays(member: State | None, context: Context) -> bool:
    """Allow an eighth of the budget, and more while it is still descending."""
    if member is None or member.spent < context.max_evals / 8:
        return True
    descending = member.spent - member.improved < 3 * (context.dim + 2 * member.size)
    return descending and member.spent < max(0.2 * context.max_evals, 200 * context.dim)
