"""Loads what 0.1.0 pickled, which names its private modules and holds its private objects.

Importing nioptim runs this, so it imports nothing until such a pickle is opened.
"""

import sys
from types import ModuleType
from typing import Any

_GONE = {
    "algorithms": "aft alo aoa auto cmaes de ga random_search swarms",
    "analysis": "report table",
    "core": "breeder command constraints ledger optimizer progress run run_file stops",
    "search": "candidates",
}


class _Remains:
    """Takes the attributes of an object whose class is gone."""

    snap_free = None  # a method that a run's context held


def install() -> None:
    """Register stand-ins for the private modules that pickles of 0.1.0 name."""

    def find(name: str) -> Any:
        package = sys.modules["nioptim"]
        if name in package.__all__:
            return getattr(package, name)
        if name[0].isupper():
            return _Remains
        raise AttributeError(name)

    for room, files in _GONE.items():
        for file in files.split():
            module = ModuleType(f"nioptim.{room}._{file}")
            vars(module)["__getattr__"] = find
            sys.modules[module.__name__] = module


def upgrade(state: dict[str, Any], optimizer: Any) -> dict[str, Any]:
    """Turn the attributes of an optimiser of 0.1.0 into what `Optimizer.__getstate__` gives."""
    gone = ("_run", "_progress", "_began_as", "_stored_in")
    new = {name: value for name, value in state.items() if name not in gone}
    new["_packed_space"] = _space(new.pop("space"))
    if (run := state.get("_run")) is not None:
        new["_snapshot"] = {
            "space": _space(run.space),
            "direction": run.direction,
            "default_budget": run.stops.default_budget,
            "population_size": run.population_size,
            "began_as": {},
            "revisions": [],
            "started": run.stops.started,
            "called_off": run.stops.called_off,
            "ledger": _ledger(run.ledger),
            "breeder": _breeder(run.breeder, _state_version(optimizer)),
        }
    return new


def upgrade_command(state: dict[str, Any]) -> dict[str, Any]:
    """Return a pickled command's attributes, with those that 0.1.0 or 0.2.0 lacked."""
    from pathlib import Path

    state = _first_command(state) if "_program" in state else state
    lacking: dict[str, Any] = {
        "_sources": {name: Path(name) for name in state["_templates"]},
        "_constants": {},
        **{name: [] for name in ("_scripts", "_own_files", "_require", "_fail_if")},
    }
    return lacking | state


def _first_command(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a command of 0.1.0 as 0.2.0 had them."""
    value = state["_value"] and {
        "value": {"pattern": state["_value"].pattern, "file": state["_output"]}
    }
    kept = ("_env", "_folder", "_templates", "_output", "_timeout", "_retries")
    return {name: state[name] for name in kept} | {
        "_steps": [[state["_program"], *state["_args"]]],
        "_outputs": value or {},
        "_constraints": [pattern.pattern for pattern in state["_constraints"]],
        **{"_case": None, "_stdin": None, "_needed": None, "_named": False},
        **{"_keep": "all", "_exit_codes": [0]},
    }


def _state_version(optimizer: Any) -> int:
    """Return the optimiser's `_state_version` in 0.1.0, which did not pickle it."""
    owner = next(cls for cls in type(optimizer).__mro__ if "_state_version" in vars(cls))
    if owner.__module__.partition(".")[0] != "nioptim":
        return optimizer._state_version
    return 1001 if owner.__name__ == "Screened" else 1


def _space(space: Any) -> dict[str, Any]:
    """Return a space of 0.1.0 as `pack_space` would give it."""
    if not hasattr(space, "facts"):
        return {"argument": space}
    packed = {
        "variables": {name: axis.variable() for name, axis in zip(space.names, space.axes)},
        "box": type(space).__name__ == "Box",
        "facts": space.facts,
    }
    return packed | {
        name: vars(space)[name] for name in vars(space).keys() & {"branches", "current"}
    }


def _ledger(ledger: Any) -> dict[str, Any]:
    """Return the trials of 0.1.0, which it called a ledger, as a snapshot holds them."""
    columns = ("generation", "stage", "value", "constraints")
    return {name: getattr(ledger, name)[: ledger.size] for name in columns} | {
        "breach": ledger.violation[: ledger.size],
        "outputs": {},
        "codes": ledger._codes[: ledger.size - ledger._first_kept],
        **{name: getattr(ledger, name) for name in ("notes", "best_codes", "seen")},
    }


def _breeder(breeder: Any, version: int) -> Any:
    """Return the generator and the algorithm's state, which 0.1.0 kept in a breeder."""
    state = sys.modules["nioptim"].State
    bits = breeder.context.rng.bit_generator.state
    generator = state(**bits | {"state": state(**bits["state"])})
    return state(versions=[1, version], generator=generator, memory=breeder.memory)
