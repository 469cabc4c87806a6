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
from ..tables._table import some_of

CONSTANT, READING = "the constant ", "the reading of "  # how a part's label may begin
DIGEST = "sha256:"  # how a part's text begins if it is a hash
Parts = Mapping[str, str]  # a text for each thing that defines a version, by its label


class Version(NamedTuple):
    parts: Parts | None  # None until a program has been seen
    model: int
    group: int  # versions share one if their differences are harmless


@dataclass(frozen=True)
class Models:
    """Every version of the simulator that a run has seen, and which one is in use."""

    versions: tuple[Version, ...] = (Version(None, 0, 0),)
    in_use: int = 0  # the version that new trials have

    @property
    def current(self) -> int:
        return self.versions[self.in_use].model

    def of(self, versions: np.ndarray) -> np.ndarray:
        """Return the model that each version belongs to."""
        return np.array([version.model for version in self.versions])[versions]

    def constants(self, version: int) -> dict[str, Any]:
        """Return a version's constants. Any that it lacks are as in use, or else as last seen."""
        known = (*self.versions, self.versions[self.in_use], self.versions[version])
        return {
            label.removeprefix(CONSTANT): parse_number(text)
            for each in known
            for label, text in (each.parts or {}).items()
            if label.startswith(CONSTANT)
        }

    def using(self, parts: Parts) -> "Models":
        """Return a copy with the version that has these parts in use, adding it if it is new.

        A version whose parts are not yet known takes these. Constants alone, as from a study whose
        program is elsewhere, replace only the constants.
        """
        used = self.versions[self.in_use]
        if all(label.startswith(CONSTANT) for label in parts):
            others = (used.parts or {}).items()
            parts = {label: t for label, t in others if not label.startswith(CONSTANT)} | dict(
                parts
            )
        for index, version in enumerate(self.versions):
            if version.model == self.current and version.parts in (parts, None):
                known = version._replace(parts=dict(parts))
                return Models((*self.versions[:index], known, *self.versions[index + 1 :]), index)
        group = len(self.versions) if _differences(used.parts or {}, parts) else used.group
        return self._with(Version(dict(parts), self.current, group))

    def as_same(self) -> "Models":
        """Return a copy in which every change within the current model is declared harmless."""
        group = self.versions[self.in_use].group
        versions = (
            v._replace(group=group) if v.model == self.current else v for v in self.versions
        )
        return replace(self, versions=tuple(versions))

    def as_new(self, has_changed: bool) -> "Models":
        """Return a copy with a new model, from the version in use if that `has_changed`.

        Otherwise the new model begins with the next version.
        """
        model, group = self.current + 1, self.versions[self.in_use].group
        if not has_changed:
            return self._with(Version(None, model, len(self.versions)))
        versions = (v._replace(model=model) if v.group == group else v for v in self.versions)
        return replace(self, versions=tuple(versions))

    def as_previous(self) -> "Models":
        """Return a copy in which the current model was never declared."""
        versions = (v._replace(model=min(v.model, self.current - 1)) for v in self.versions)
        return replace(self, versions=tuple(versions))

    def _with(self, version: Version) -> "Models":
        return Models((*self.versions, version), len(self.versions))

    def changes(self, ids: np.ndarray, versions: np.ndarray) -> list[str]:
        """Describe the undeclared changes among these results' versions and the one in use."""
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
        """Return JSON data for `load_models`."""
        return {"versions": [v._asdict() for v in self.versions], "in_use": self.in_use}


def load_models(data: dict[str, Any] | None) -> Models:
    """Rebuild what `Models.dump` returned. Files and pickles from before 0.3.0 give None."""
    if data is None:
        return Models()
    versions = tuple(
        Version(v["parts"], int(v["model"]), int(v["group"])) for v in data["versions"]
    )
    return Models(versions, range(len(versions))[data["in_use"]])


def warning_of(changes: list[str]) -> list[str]:
    """Return a list with one warning about these undeclared changes, or none if there are none."""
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
    return some_of(found)
