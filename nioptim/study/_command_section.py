"""Checks a study's [command], as far as that needs none of its programs."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..core._checks import check_keys, prefixed
from ..programs._folders import read_template
from ..programs._inputs import Text, check_placeholders
from ..programs._logs import check_markers, compile_pattern
from ._toml import as_number


def check_command(section: Any) -> dict[str, Any]:
    """Return the section as arguments of `Command`."""
    options = check_keys(section, None, "[command]")
    for key in options.keys() & {"require", "fail_if"}:
        check_markers(f"command.{key}", options[key])
    for key in options.keys() & {"value", "constraints"}:
        with prefixed(f"In command.{key}"):
            for pattern in _flat(options[key]):
                compile_pattern(pattern)
    return options | {k: as_number(options[k]) for k in options.keys() & {"timeout", "retries"}}


def template_paths(options: dict[str, Any], home: Path) -> dict[str, Path]:
    """Return the path of each template, by its name as typed."""
    return {str(name): home / str(name) for name in _flat(options.get("templates", []))}


def check_templates(
    options: dict[str, Any], home: Path, names: Collection[str], numeric: Collection[str]
) -> None:
    """Refuse a bad formula in the arguments, or in a template that is on this machine."""
    texts = [
        Text(f"command.{key}", str(arg), True)
        for key in ("args", "steps")
        for arg in _flat(options.get(key, []))
    ]
    paths = template_paths(options, home)
    texts += [Text(name, read_template(path)) for name, path in paths.items() if path.is_file()]
    check_placeholders(texts, names, numeric)


def _flat(value: Any) -> list[Any]:
    """Return the single values within lists and tables."""
    items = list(value.values()) if isinstance(value, dict) else value
    return [leaf for item in items for leaf in _flat(item)] if isinstance(items, list) else [value]
