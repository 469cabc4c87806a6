"""A space as public classes and plain data, for pickles."""

from dataclasses import replace
from typing import Any

from ._alternatives import Alternatives
from ._description import describe_space, restore_space, retire, retired_values
from ._literals import has_labels
from ._space import Box, Space, make_space
from ._subsets import Subsets
from ._variables import Categorical


def pack_space(space: Any) -> dict[str, Any]:
    """Pack a `Space`, or a user's `space` argument, which most often needs no packing."""
    if not isinstance(space, Space):
        given = space.values() if isinstance(space, dict) else ()
        if any(isinstance(v, Categorical) and has_labels(v.choices) for v in given):
            return {"description": describe_space(make_space(space))}
        return {"argument": space}
    packed: dict[str, Any] = {"variables": _variables(space), "facts": space.facts}
    packed["retired"] = retired_values(space)
    packed["box"] = isinstance(space, Box)
    if isinstance(space, Alternatives):
        packed |= {"branches": space.branches, "current": space.current}
    if isinstance(space, Subsets):
        packed |= {"sizes": space.sizes, "fixed": space.fixed}
    return packed


def unpack_space(packed: dict[str, Any]) -> Any:
    if "argument" in packed:
        return packed["argument"]
    if "description" in packed:
        return restore_space(packed["description"])
    variables = packed["variables"]
    if "branches" in packed:
        space: Space = Alternatives(variables, packed["branches"], packed["current"])
    elif "sizes" in packed:
        least, most = packed["sizes"]
        space = Subsets(list(variables), least, most, packed.get("fixed", ()))
    else:
        space = make_space(_pairs(variables) if packed["box"] else variables)
    space.facts = packed["facts"]
    retire(packed.get("retired", {}), space)
    return space


def as_argument(space: Space) -> Any:
    """Return a `space` argument that gives this one."""
    return _pairs(_variables(space)) if isinstance(space, Box) else _variables(space)


def _variables(space: Space) -> dict[str, Any]:
    variables = {name: axis.variable() for name, axis in zip(space.names, space.axes)}
    for name in filter(space.when, space.names):
        variables[name] = replace(variables[name], when=space.when(name))
    return variables


def _pairs(variables: dict[str, Any]) -> list[tuple[float, float]]:
    return [(variable.low, variable.high) for variable in variables.values()]
