"""Which version of the simulator made each result.

Versions whose differences are harmless share a *group*. What users call a new model is a new
*major* version, and only results of the latest major version count. Results of two groups are never
ranked together: the user must first declare that the change is one or the other.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..tables._table import some_of
from ._fingerprint import Fingerprint


class Version(NamedTuple):
    fingerprint: Fingerprint
    major: int
    group: int


class Evidence(NamedTuple):
    """What the successful trials of one group depend on."""

    first: int  # the id of the first of them
    outputs: Collection[str]  # those that any of them has a value for
    was_called: bool  # whether the objective gave any of them, or all were added


@dataclass(frozen=True)
class Versions:
    """Every version of the simulator that a run has seen, and the one that new trials have."""

    known: tuple[Version, ...] = (Version(Fingerprint(), 0, 0),)
    in_use: int = 0
    trusts_next: bool = False  # whether the user has declared a change that is yet to be seen

    @property
    def current(self) -> Version:
        return self.known[self.in_use]

    def majors(self, versions: np.ndarray) -> np.ndarray:
        return np.array([version.major for version in self.known])[versions]

    def numbers(self, by_group: bool = False) -> np.ndarray:
        """Return what each version is called in a table. Those from another run's are negative."""
        own = [v.group for v in self.known] if by_group else range(len(self.known))
        return np.array([v.major if v.major < 0 else n for v, n in zip(self.known, own)])

    def constants(self, version: int) -> dict[str, Any]:
        """Return a version's constants. Any that it lacks are as in use, or else as last seen."""
        known = (*self.known, self.current, self.known[version])
        return {name: v for each in known for name, v in each.fingerprint.constants.items()}

    def using(self, seen: Fingerprint, evidence: Mapping[int, Evidence]) -> "Versions":
        """Return a copy with this fingerprint's version in use, which is added if it is new."""
        current = self.current
        seen, read = seen.over(current.fingerprint), evidence.get(current.group)
        known = list(self.known)
        if not seen.changes_from(_relevant(current.fingerprint, read)):
            index = self.in_use
        else:
            alike = (v.major == current.major and _is_alike(v.fingerprint, seen) for v in known)
            index = next((index for index, is_alike in enumerate(alike) if is_alike), len(known))
            known += [current._replace(group=len(known))] * (index == len(known))
        group = current.group if self.trusts_next else known[index].group
        known[index] = Version(seen, current.major, group)
        return Versions(tuple(known), index)

    def conflicts(self, evidence: Mapping[int, Evidence]) -> dict[int, str]:
        """Describe, by the group that it led to, each change that has not been declared."""
        groups = [*dict.fromkeys([*evidence, self.current.group])]
        latest = {version.group: version for version in (*self.known, self.current)}
        found = {}
        for place, group in enumerate(groups):
            earlier = (
                v for old in groups[:place][::-1] for v in self.known[::-1] if v.group == old
            )
            olds = (_relevant(v.fingerprint, evidence[v.group]) for v in earlier)
            if words := next(filter(None, map(latest[group].fingerprint.changes_from, olds)), None):
                is_used = group in evidence
                when = (
                    f"from trial {evidence[group].first} on" if is_used else "since the last result"
                )
                found[group] = f"{when}, {some_of(words)}"
        return found

    def as_same(self) -> "Versions":
        """Return a copy in which every change within the major version is declared harmless."""
        _, major, group = self.current
        return self._with(v._replace(group=group) if v.major == major else v for v in self.known)

    def as_new(self, has_changed: bool) -> "Versions":
        """Return a copy with a new major version.

        It begins with the group in use if that `has_changed`, and otherwise with the next trial.
        """
        major, group = self.current.major + 1, self.current.group
        if not has_changed:
            new = Version(Fingerprint(), major, len(self.known))
            return Versions((*self.known, new), len(self.known))
        return self._with(v._replace(major=major) if v.group == group else v for v in self.known)

    def with_earlier(self, count: int) -> "Versions":
        """Return a copy that ends with so many earlier models from elsewhere, oldest first."""
        first, size = min(version.major for version in self.known) - count, len(self.known)
        earlier = (Version(Fingerprint(), first + n, size + n) for n in range(count))
        return replace(self, known=(*self.known, *earlier))

    def as_previous(self) -> "Versions":
        """Return a copy in which the current major version was never declared."""
        major = self.current.major - 1
        return self._with(v._replace(major=min(v.major, major)) for v in self.known)

    def without_code(self) -> "Versions":
        """Return a copy whose group in use is known by its constants and readings alone."""
        return self._with(
            v._replace(fingerprint=Fingerprint(*v.fingerprint[:2]))
            if v.group == self.current.group
            else v
            for v in self.known
        )

    def _with(self, known: Iterator[Version]) -> "Versions":
        return replace(self, known=tuple(known))

    def dump(self) -> dict[str, Any]:
        """Return JSON data for `load_versions`."""
        known = [v._asdict() | {"fingerprint": v.fingerprint._asdict()} for v in self.known]
        return vars(self) | {"known": known}


def load_versions(data: dict[str, Any]) -> Versions:
    known = tuple(
        Version(Fingerprint(**v["fingerprint"]), int(v["major"]), int(v["group"]))
        for v in data["known"]
    )
    return Versions(known, range(len(known))[data["in_use"]], bool(data["trusts_next"]))


def _relevant(old: Fingerprint, evidence: Evidence | None) -> Fingerprint:
    """Return a fingerprint less what no result rests on, such as a pattern that never matched."""
    read = evidence.outputs if evidence else ()
    old = old._replace(readings={name: how for name, how in old.readings.items() if name in read})
    return old._replace(parts={}) if evidence and not evidence.was_called else old


def _is_alike(old: Fingerprint, new: Fingerprint) -> bool:
    """Tell whether `old` is known to be `new`: it has every label, and differs in none."""
    return all(set(a) >= set(b) for a, b in zip(old, new)) and not new.changes_from(old)


def advice_on(conflicts: Mapping[int, str], target: str) -> str:
    """Return the words that name these undeclared changes, and say what settles them.

    The `target` is what the command would be given; a run in memory has none.
    """
    same, new = "revise(same_model=True)", "revise(new_model=True)"
    if target:
        same = f"`nioptim revise {target} --same-model`, which is {same} in Python"
        new = f"--new-model or {new}"
    return (
        f"The model has changed: {'; '.join(conflicts.values())}. Results from before and after "
        "cannot be ranked together until you say, once, what that means. If the change is "
        f"harmless, use {same}. If it is a new model, as with a finer mesh, use {new}. "
        "Both keep every result."
    )
