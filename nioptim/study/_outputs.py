"""Reads a study's [outputs]: the goal and limits of each, and where it is found."""

from pathlib import Path
from typing import Any, NamedTuple

from ..core._checks import check_keys, check_option, prefixed
from ..core._match import Match
from ..programs._readout import OUTPUT_KEYS, axis_name, is_curve
from ..tables._measurements import read_measurements
from ..tables._sheets import Dialect
from ._toml import as_direction, as_number

_GOAL_KEYS = ("goal", "min", "max", "match")
_INLINE = ("data", "at", "sigma", "loss", "beyond")
_FROM_FILE = ("file", "column", "axis", "sigma", "loss", "beyond", *Dialect._fields)


class OutputsSection(NamedTuple):
    goals: dict[str, str | Match]
    limits: dict[str, tuple[Any, ...]]
    sources: dict[str, dict[str, Any]]  # as `Command` takes them; empty for one that is told
    files: list[Path]  # of measurements


def read_outputs(section: Any, home: Path) -> OutputsSection:
    """Return what the section says. Files of measurements are sought from `home`."""
    if not isinstance(section, dict):
        raise ValueError(f"[outputs] must be a table of names, not {section!r}.")
    goals, limits, sources, files = outputs = OutputsSection({}, {}, {}, [])
    for name, given in section.items():
        where = f"outputs.{name}"
        spec = sources[name] = check_keys(
            {"pattern": given} if isinstance(given, str) else given,
            (*OUTPUT_KEYS, *_GOAL_KEYS),
            where,
        )
        wanted = {key: spec.pop(key) for key in _GOAL_KEYS if key in spec}
        spec |= {key: as_number(spec[key]) for key in spec.keys() & {"last"}}
        if "goal" in wanted:
            goals[name] = as_direction(wanted["goal"])
            check_option(f"The goal of {where}", goals[name], ("minimize", "maximize"))
        if wanted.keys() & {"min", "max"}:
            limits[name] = tuple(as_number(wanted.get(end)) for end in ("min", "max"))
        if "match" in wanted:
            if "goal" in wanted:
                raise ValueError(f"{where} has a match, which is its goal. Leave out goal.")
            if spec.keys() & {"pattern", "key", "column"}:
                spec.setdefault("reduce", "none")
            with prefixed(f"In {where}.match"):
                goals[name] = _match(wanted["match"], _take_axis(name, spec, section), home, files)
        if wanted.keys() - {"match"} and is_curve(spec):
            raise ValueError(
                f"{where} is a curve, and a goal, a min or a max needs one number. Give it to "
                f'another output, such as {{ formula = "max({name})" }}.'
            )
    return outputs


def _take_axis(name: str, spec: dict[str, Any], section: dict[str, Any]) -> str | None:
    """Return the name of the output that holds a curve's positions, or None if it has no axis.

    Without a column, `axis` is that name, and is removed from `spec`.
    """
    if "axis" not in spec:
        return None
    if "column" in spec:
        return axis_name(name) if is_curve(spec) else None
    axes = [
        axis_name(n)
        for n, its in section.items()
        if isinstance(its, dict) and "column" in its and "axis" in its and is_curve(its)
    ]
    if (axis := spec.pop("axis")) not in [*section, *axes]:
        raise ValueError(f"with no column, axis must name another output, not {axis!r}.")
    return str(axis)


def _match(given: Any, axis: str | None, home: Path, files: list[Path]) -> Match:
    """Return the `Match` that an output's `match` key describes, inline or by a file."""
    fields = check_keys(given if isinstance(given, dict) else {"data": given}, None, "it")
    fields = check_keys(fields, _INLINE if "data" in fields else _FROM_FILE, "it")
    fields |= {key: as_number(fields[key]) for key in fields.keys() & {"data", "sigma"}}
    if "data" not in fields:
        if axis and "axis" not in fields:
            raise ValueError("the output has an axis, so name the measured one too, as axis.")
        files.append(home / Path(str(fields.get("file"))).expanduser())
        fields = _with_columns(fields, home)
    return Match(**fields, axis=axis if "at" in fields else None)


def _with_columns(fields: dict[str, Any], home: Path) -> dict[str, Any]:
    """Return the arguments of `Match`, with the file's columns in place of their headings."""
    if not fields.keys() >= {"file", "column"}:
        raise ValueError("it needs a file and a column, or data.")
    for key in fields.keys() - {"sigma"}:
        if not isinstance(fields[key], str):
            kind = "a heading" if key in ("column", "axis") else "text"
            raise ValueError(f"{key} must be {kind}, not {fields[key]!r}.")
    check_option("decimal", fields.get("decimal", "."), (".", ","))
    keys = {"data": "column", "at": "axis", "sigma": "sigma"}
    headings = {name: fields[key] for name, key in keys.items() if isinstance(fields.get(key), str)}
    dialect = Dialect(*map(fields.get, Dialect._fields))
    with prefixed(fields["file"]):
        path = home / Path(fields["file"]).expanduser()
        columns = read_measurements(path, list(headings.values()), dialect, headings["data"])
    rest = {key: fields[key] for key in fields.keys() & {"sigma", "loss", "beyond"}}
    return rest | {name: columns[heading] for name, heading in headings.items()}
