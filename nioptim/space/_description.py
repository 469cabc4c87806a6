"""Spaces to and from JSON data."""

from typing import Any

from ._literals import from_literal
from ._space import Box, Space, naming
from ._variables import Categorical, Integer, Real


def describe_space(space: Space) -> dict[str, Any]:
    variables = {}
    for name, axis in zip(space.names, space.axes):
        with naming(name):
            variables[name] = axis.describe()
    return {"kind": "box" if isinstance(space, Box) else "dict", "variables": variables}


def restore_space(description: dict[str, Any]) -> Any:
    """Return the `space` argument that has this description."""
    variables = description["variables"]
    if description["kind"] == "box":
        return [(variable["low"], variable["high"]) for variable in variables.values()]
    return {name: _restore_variable(**variable) for name, variable in variables.items()}


def _restore_variable(type: str, **fields: Any) -> Any:
    if type == "categorical":
        return Categorical(from_literal(fields["choices"]))
    if type == "distribution":
        from scipy import stats

        # The name comes from a file, so it may select a distribution and nothing else.
        family = getattr(stats, fields["name"], None)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise ValueError(f"scipy has no distribution named {fields['name']!r}")
        return family(*fields["args"], **fields["kwds"])
    return {"real": Real, "integer": Integer}[type](**fields)
