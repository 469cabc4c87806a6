"""``param_distributions`` as a space whose points are candidates."""

from collections.abc import Iterable, Mapping
from numbers import Real as Number
from typing import Any

import numpy as np

from ..space._alternatives import Alternatives
from ..space._axes import naming
from ..space._variables import Categorical, Integer, Real

_DRAWS = 1000


def candidate_space(
    distributions: Any, current: Mapping[str, Any] | None, rng: Any
) -> tuple[Alternatives, dict[str, Any] | None]:
    """Return the space, and the candidate in it that the parameters `current` make."""
    dicts = [distributions] if isinstance(distributions, Mapping) else list(distributions)
    if not dicts or not all(isinstance(item, Mapping) for item in dicts):
        raise TypeError(
            f"param_distributions must be a dict or a list of dicts, not {distributions!r}."
        )
    specs: dict[str, Any] = {}
    branches = [{name: _share(name, spec, specs) for name, spec in d.items()} for d in dicts]
    variables = {column: _variable(column, spec, rng) for column, spec in specs.items()}
    space = Alternatives(variables, branches)
    if current is None:
        return space, None
    own = [{name: current[name] for name in branch if name in current} for branch in branches]
    for params in own:
        if space.locate(params) is not None:
            return space, params
    return Alternatives(variables, branches, own[0]), own[0]


def _share(name: str, spec: Any, specs: dict[str, Any]) -> str:
    """Return a parameter's column. Dicts that give it the same object share one."""
    column, count = name, 1
    while specs.setdefault(column, spec) is not spec:
        count += 1
        column = f"{name} ({count})"
    return column


def _variable(name: str, spec: Any, rng: Any) -> Any:
    """Return the variable of a space that one entry of ``param_distributions`` stands for."""
    if getattr(spec, "when", None):
        raise ValueError(f"Variable {name!r}: in a search, give a list of dicts in place of when.")
    if isinstance(spec, Real | Integer | Categorical) or hasattr(spec, "ppf"):
        return spec
    if hasattr(spec, "rvs"):  # with no quantiles to search, a sample stands in for it
        draws = [spec.rvs(random_state=rng) for _ in range(_DRAWS)]
        return Categorical(sorted(draws) if all(isinstance(d, Number) for d in draws) else draws)
    with naming(name):
        if isinstance(spec, str) or not isinstance(spec, Iterable):
            raise ValueError(f"expected a list, a distribution or a variable, not {spec!r}")
    return spec if isinstance(spec, np.ndarray) else list(spec)  # a tuple is choices too
