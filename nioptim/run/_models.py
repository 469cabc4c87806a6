"""Which simulator made each result.

A *version* is one state of its files and settings. Results of one *model* are ranked together, and
only the user can begin a new one. Until then a change is reported, unless it is declared harmless.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..core._text import parse_number
from ..tables._table import show, some_of

CONSTANT, READING = "the constant ", "the reading of "  # how a part's label may begin
DIGEST = "sha256:"  # and its text
Parts = Mapping[str, str]  # a text for each thing that defines a version, by its label


class Version(NamedTuple):
    parts: Parts | None  # None until a program has been seen
    model: int
    group: int  # versions share one if their differences are harmless


@dataclass(frozen=True)
class Models:
    versions: tuple[Version, ...] = (Version(None, 0, 0),)
    in_use: int = 0  # the version that new trials have

    @property
    def current(self) -> int:
        return self.versions[self.in_use].model

    def of(self, versions: np.ndarray) -> np.ndarray:
        """Return the model that each version belongs to."""
        return np.array([version.model for version in self.versions])[versions]

    def constants(self, version: int) -> dict[str, Any]:
        parts = (self.versions[version].parts or {}).items()
        return {
            label.removeprefix(CONSTANT): parse_number(text)
            for label, text in parts
            if label.startswith(CONSTANT)
        }

    def using(self, parts: Parts) -> "Models":
        """Return them with these parts in use. A version with none is taken to have had these."""
        for index, version in enumerate(self.versions):
            if version.model == self.current and version.parts in (parts, None):
                known = version._replace(parts=dict(parts))
                return Models((*self.versions[:index], known, *self.versions[index + 1 :]), index)
        return self._with(Version(dict(parts), self.current, len(self.versions)))

    def as_same(self) -> "Models":
        """Return them with every change within the current model declared harmless."""
        group = self.versions[self.in_use].group
        versions = (
            v._replace(group=group) if v.model == self.current else v for v in self.versions
        )
        return replace(self, versions=tuple(versions))

    def as_new(self, has_changed: bool) -> "Models":
        """Return them with a new model: the version in use if it `has_changed`, else the next."""
        model, group = self.current + 1, self.versions[self.in_use].group
        if not has_changed:
            return self._with(Version(None, model, len(self.versions)))
        versions = (v._replace(model=model) if v.group == group else v for v in self.versions)
        return replace(self, versions=tuple(versions))

    def _with(self, version: Version) -> "Models":
        return Models((*self.versions, version), len(self.versions))

    def changes(self, ids: np.ndarray, versions: np.ndarray) -> list[str]:
        """Say what has changed, undeclared, among these results' versions and the one in use."""
        firsts: dict[int, int | None] = {}
        for version, row in sorted(zip(*np.unique(versions, True)), key=lambda pair: pair[1]):
            if self.versions[version].model == self.current:
                firsts[int(version)] = int(ids[row])
        firsts.setdefault(self.in_use, None)
        found = []
        for (old, _), (new, first) in pairwise(firsts.items()):
            before, after = self.versions[old], self.versions[new]
            words = _differences(before.parts or {}, after.parts or {})
            if words and before.group != after.group:
                when = "since the last result" if first is None else f"from trial {first} on"
                found.append(f"{when}, {words}")
        return found

    def dump(self) -> dict[str, Any]:
        """Return JSON data, of which `load_models` makes them again."""
        return {"versions": [v._asdict() for v in self.versions], "in_use": self.in_use}


def load_models(data: dict[str, Any] | None) -> Models:
    """Files and pickles from before 0.3.0 have no data."""
    if data is None:
        return Models()
    versions = tuple(
        Version(v["parts"], int(v["model"]), int(v["group"])) for v in data["versions"]
    )
    return Models(versions, range(len(versions))[data["in_use"]])


def warning_of(changes: list[str]) -> list[str]:
    """Return one warning for any undeclared changes."""
    return [
        f"The model has changed: {'; '.join(changes)}. Results from before and after are ranked "
        "together. If they are not alike, as with a finer mesh, use `nioptim revise --new-model` "
        "or revise(new_model=True). If the change is harmless, use --same-model or same_model=True."
    ] * bool(changes)


def _differences(old: Parts, new: Parts) -> str:
    found = []
    for label in {**old, **new}:
        before, after = old.get(label), new.get(label)
        if before is None or after is None:
            if not label.startswith(READING):  # one output more or less changes no other
                found.append(f"{label} is {'gone' if after is None else 'new'}")
        elif before != after:
            is_digest = DIGEST in before + after
            found.append(f"{label} differs" if is_digest else f"{label} is {after}, not {before}")
    return show(some_of(found))
