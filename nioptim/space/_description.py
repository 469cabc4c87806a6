"""Spaces to and from JSON data."""

from typing import Any

from ._axes import Choice, naming
from ._literals import from_literal, to_literal
from ._space import Box, Space
from ._variables import Categorical, Integer, Real


def describe_space(space: Space) -> dict[str, Any]:
    variables = {}
    for name, axis in zip(space.names, space.axes):
        with naming(name):
            variables[name] = axis.describe()
        if when := space.when(name):
            variables[name]["when"] = {
                key: sorted(to_literal(values), key=repr) for key, values in when.items()
            }
    description = {"kind": "box" if isinstance(space, Box) else "dict", "variables": variables}
    retired = retired_values(space)
    return description | (
        {"retired": {k: to_literal(v) for k, v in retired.items()}} if retired else {}
    )


def retired_values(space: Space) -> dict[str, list[Any]]:
    """Return, by variable, the choices that earlier trials had and a revision has removed."""
    axes = zip(space.names, space.axes)
    return {name: list(a.retired) for name, a in axes if isinstance(a, Choice) and a.retired}


def retire(values: dict[str, list[Any]], space: Space) -> None:
    """Give the space's categorical variables these retired choices."""
    for name, axis in zip(space.names, space.axes):
        if isinstance(axis, Choice) and name in values:
            axis.retired = values[name]


def can_retire(values: dict[str, list[Any]], space: Space) -> bool:
    """Tell whether each choice that the space has retired would keep its code."""
    known = retired_values(space).items()
    return all(values[name][: len(old)] == old for name, old in known if name in values)


def restore_retired(description: dict[str, Any], space: Space) -> None:
    """Give the space the retired choices that its description lists."""
    retire({k: from_literal(v) for k, v in description.get("retired", {}).items()}, space)


def restore_space(description: dict[str, Any]) -> Any:
    """Return the `space` argument that has this description."""
    variables = description["variables"]
    if description["kind"] == "box":
        return [(variable["low"], variable["high"]) for variable in variables.values()]
    return {name: _restore_variable(**variable) for name, variable in variables.items()}


def _restore_variable(type: str, when: Any = None, **fields: Any) -> Any:
    when = when and {key: from_literal(values) for key, values in when.items()}
    if type == "categorical":
        return Categorical(from_literal(fields["choices"]), when=when)
    if type == "distribution":
        from scipy import stats

        # The name comes from a file, so it may select a distribution and nothing else.
        family = getattr(stats, fields["name"], None)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise ValueError(f"scipy has no distribution named {fields['name']!r}")
        return family(*fields["args"], **fields["kwds"])
    return {"real": Real, "integer": Integer}[type](**fields, when=when)
