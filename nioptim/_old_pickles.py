"""Brings what earlier releases pickled up to date. Nothing else knows what they held.

0.1.0 named its private modules, and held its private objects. 0.2.0 and 0.3.0 held a *snapshot* of
plain data, with some facts only in words. Importing nioptim runs this, so it imports nothing more
until such a pickle is opened.
"""

import os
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


def upgraded(kind: str, state: dict[str, Any], owner: Any = None) -> dict[str, Any]:
    """Return the attributes of a pickled object of that public class, as this release has them."""
    if kind == "Optimizer":
        return (
            dict(state)
            if "_expected" in state and "_packed_space" in state
            else _optimizer(state, owner)
        )
    if kind == "Command":
        return _command(state)
    lacking: dict[str, dict[str, Any]] = {
        "Findings": {"warnings": [], "outliers": []},
        "Comparison": {"indicators": {}},
        "NatureFeatureSelector": {"fixed_features": None, "feature_groups": None},
    }
    return lacking[kind] | state


def _optimizer(state: dict[str, Any], optimizer: Any) -> dict[str, Any]:
    from .storage._migrations import upgraded_versions

    state = dict(state) if "_packed_space" in state else _first_optimizer(state, optimizer)
    version = {"parts": state.pop("_study_parts", None), "model": 0, "group": 0}
    (known,) = upgraded_versions({"versions": [version], "in_use": 0})["known"]
    state["_expected"] = version["parts"] and known["fingerprint"]
    state["_is_unfinished"] = not state.pop("_has_fitted", True)
    if (snapshot := state.pop("_snapshot", None)) is not None:
        state["_records"] = _records(snapshot, bool(state["noisy"]))
    return state


def _records(snapshot: dict[str, Any], noisy: bool) -> dict[str, Any]:
    """Return a snapshot of a run as the records that a pickle now holds."""
    import numpy as np

    from .core import _records
    from .storage import _migrations

    old, retries = snapshot["ledger"], _migrations.retry_counts(snapshot["revisions"])
    size, notes = len(old["stage"]), old["notes"]
    stages = np.array(["enqueued", "withdrawn", "queued", "pending", "told", "added"])
    names = ("standing", "owner", "lost", "version")
    standing, owner, lost, version = (old.get(name, np.zeros(size, int)) for name in names)
    columns = (
        stages[old["stage"] + 2],
        owner,
        lost,
        version,
        *np.isnan([old["value"], old["breach"]]),
    )
    origins, statuses, remarks, attempts = [], [], dict[int, Any](), []
    for key, (*facts, is_failure, was_none) in enumerate(zip(*(c.tolist() for c in columns))):
        unread = _migrations.unread_in(old["outputs"].get(key, {})) if key in notes else ()
        trial = _migrations.OldTrial._make(
            [*facts, notes.get(key, ""), is_failure, was_none, unread]
        )
        origin, status, said, tried = _migrations.upgraded_trial(trial, retries.get(key, 0))
        origins.append(_records.ORIGINS.index(origin))
        statuses.append(_records.STATUSES.index(status))
        attempts.append(tried)
        remarks |= {key: said._asdict()} if any(said) else {}
    firsts, has_points = dict[bytes, int](), len(old["codes"]) == size
    designs = [firsts.setdefault(x.tobytes(), key) for key, x in enumerate(old["codes"]) if noisy]
    told = {"values": old["value"], "violations": old["breach"], "constraints": old["constraints"]}
    rows = {
        "ids": np.arange(size),
        "design": np.array(designs, int) if noisy and has_points else np.arange(size),
        "generation": old["generation"],
        "origin": np.array(origins),
        "status": np.array(statuses),
        "standing": np.array([_records.COUNTED, _records.OUTSIDE, _records.RETRACTED])[standing],
        **{"version": version, "codes": old["codes"], "attempts": attempts},
        "told": told | {"remarks": remarks, "outputs": old["outputs"]},
    }
    aims = snapshot.keys() & {"direction", "limits", "formulas", "constraints", "since"}
    identity = {name: snapshot[name] for name in (*aims, "population_size")} | snapshot["began_as"]
    versions = _migrations.upgraded_versions(snapshot.get("models"))
    return {
        **{name: snapshot[name] for name in ("space", "revisions")},
        "identity": _migrations.upgraded_identity(identity),
        "options": {"max_evals": snapshot["default_budget"], "versions": versions},
        "rows": rows,
        "state": snapshot["breeder"],
        "stops": (snapshot["started"], snapshot["called_off"]),
        "forgotten": None if has_points else (old["best_codes"], old["seen"]),
    }


def _first_optimizer(state: dict[str, Any], optimizer: Any) -> dict[str, Any]:
    """Return the attributes of an optimiser of 0.1.0 as 0.2.0 had them."""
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


def _command(state: dict[str, Any]) -> dict[str, Any]:
    from pathlib import Path

    state = _first_command(state) if "_program" in state else state
    lacking: dict[str, Any] = {name: [] for name in ("_scripts", "_roots", "_require", "_fail_if")}
    # The user's own files are those beside the trials' folder, other than an environment's.
    home, words = Path(state["_folder"]).parent, [word for step in state["_steps"] for word in step]
    for name, paths in (("_own_files", words), ("_own_scripts", state.get("_scripts", []))):
        own = (path for path in paths if Path(path).is_relative_to(home) and os.path.isfile(path))
        lacking[name] = [path for path in own if Path(path).parent.name != "bin"]
    lacking["_constants"] = {}
    lacking["_sources"] = {name: Path(name) for name in state["_templates"]}
    return lacking | state | {"_needed": state.get("_needed") or []}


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
        **{"_case": None, "_stdin": None, "_named": False},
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
