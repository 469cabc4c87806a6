"""Matches a table's headings to what a run expects, as people write them."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ._units import without_unit

VERSION = "version_of_model"  # a column of a history, once its run has had several
_ID_NAMES = ("id", "trial", "trialid")
_SIGNS = re.compile(
    r"""[*'|^~+\u207a\u2032\u2033"]|^[-\u2212]|[-\u2212]$"""
)  # which make a name another quantity's


@dataclass
class Layout:
    """What a run expects of a table. Each name comes with its heading in the run's export."""

    by_id: bool  # whether a row names a trial, or a point
    variables: Mapping[str, str]
    choices: Mapping[str, Sequence[Any]]
    conditional: Collection[str]
    outputs: Mapping[str, str]  # those that are known; none if the value is a plain number
    needed: Collection[str]  # the outputs that must be numbers
    renamed: Mapping[str, str] = field(default_factory=dict)  # outputs, by an export's headings
    value: str | None = "value"  # None for a table of designs alone
    constraints: Sequence[str] = ()
    is_measured: bool = False  # whether the variables stand for columns of measurements

    @cached_property
    def names(self) -> set[str]:
        return {*self.variables, *self.outputs}

    @cached_property
    def simple_names(self) -> Counter[str]:
        return Counter(map(simple, self.names))


def simple(name: str) -> str:
    """Return a name's letters and digits in lower case, by which headings are compared."""
    return re.sub(r"[\W_]+", "", name).casefold()


class ColumnMap:
    """The index of each column that a layout expects. Unless `strict`, it only scores a header."""

    def __init__(self, header: list[str], layout: Layout, *, strict: bool) -> None:
        self._header = [heading.strip().removeprefix("'") for heading in header]
        self._free = dict.fromkeys(index for index, heading in enumerate(self._header) if heading)
        self._layout, self._names, self._strict = layout, layout.names, strict
        self._whole: dict[str, list[int]] = {}  # columns, by their headings' letters and digits
        self._stems: dict[str, list[int]] = {}  # and by those before any unit
        for index in self._free:
            self._whole.setdefault(simple(self._header[index]), []).append(index)
            self._stems.setdefault(simple(without_unit(self._header[index])), []).append(index)
        count, named = len(self._free), bool(layout.outputs)

        # Each column is claimed once, so the order decides between two readings of a heading.
        ids = [self._claim(name) for name in _ID_NAMES if layout.by_id and self._may_be_id(name)]
        self.ids = [index for index in ids if index is not None]
        self.value = None if named or not layout.value else self._claim(layout.value, required=True)
        self.constraints = self._constraints(layout) if layout.value else []
        wanted = () if layout.by_id else layout.variables.keys() - set(layout.conditional)
        self.variables = self._claim_all(layout.variables, wanted)
        self.outputs = self._claim_all(layout.outputs, ())
        keyed = bool(self.ids if layout.by_id else self.variables)
        valued = self.value is not None or bool(self.outputs) or not layout.value
        self.score = (keyed and valued) * (count - len(self._free))
        if not strict:
            return
        if layout.by_id:
            if not self.ids:
                raise ValueError('each result needs an id, as in {"id": 3, "value": 0.5}.')
            # They only serve as a check, which "chord [mm]" might fail by its unit.
            self.variables = {
                n: i
                for n, i in self.variables.items()
                if self._header[i] in (n, layout.variables[n])
            }

        self._strict = False
        self.note = self._claim("note_" if "note_" in self._header else "note")  # as exported
        is_ours = self._claim("generation") is not None  # an export, or a history_
        self.status, self.violation, self.outside, value = (
            self._claim(name) if is_ours or not named else None
            for name in ("status", "violation", "outside", "value")
        )
        self._claim("id")
        self.version = self._claim(VERSION) if is_ours else None
        if not layout.value:  # a design is worth running whatever became of it
            self.status = None
        elif self.status is None:  # with named outputs, it is one of them too
            needed = (index for name, index in self.outputs.items() if name in layout.needed)
            others = set(self._whole.get("status", ())) - {*self.variables.values(), *needed}
            self.status = min(others, default=None)
        if is_ours and self.note is not None and value is None:  # exported, with several objectives
            for index in [i for i in self._free if self._header[i].rstrip("_") == "front"][-1:]:
                del self._free[index]  # an earlier one is an output's
        rest = {self._header[index]: index for index in self._free}
        self.ignored = [] if named else list(rest)
        for heading, index in rest.items() if named else ():
            name = layout.renamed.get(heading, heading) if is_ours else without_unit(heading)
            self.outputs[heading if name in self.outputs else name] = index

    def _may_be_id(self, name: str) -> bool:
        return name == "id" or name not in self._names

    def _constraints(self, layout: Layout) -> list[int]:
        """Claim the constraints' columns: those that the layout names, or else g1, g2 and so on."""
        pattern = r"(?:g(?=\d)|constraints?)(\d*)" if layout.outputs else r"(?:g|constraints?)(\d*)"
        others = (self._header[i] for i in self._free if self._header[i] not in self._names)
        found = filter(None, (re.fullmatch(pattern, simple(heading)) for heading in others))
        names = layout.constraints or [
            name for _, name in sorted((int(m[1] or 0), m[0]) for m in found)
        ]
        claimed = [self._claim(name, required=True) for name in names]
        return [index for index in claimed if index is not None]

    def _claim_all(self, names: Mapping[str, str], required: Collection[str]) -> dict[str, int]:
        found = {n: self._claim(own, n, required=n in required) for n, own in names.items()}
        return {name: index for name, index in found.items() if index is not None}

    def _claim(self, *spellings: str, required: bool = False) -> int | None:
        """Return the index of an unclaimed column with one of these names, and mark it taken."""
        for name in spellings:
            if found := self._matches(name):
                if self._strict and len(found) > 1:
                    raise ValueError(
                        f"expected one column named {name!r}, but there are {len(found)}."
                    )
                del self._free[found[0]]
                return found[0]
        if required and self._strict:
            raise ValueError(f"it has no column named {spellings[-1]!r}, only {self._header}.")
        return None

    def _matches(self, name: str) -> list[int]:
        """Return the unclaimed columns that a name may head, looking past units only if need be."""
        # Where only case tells two names apart, it must match.
        plain = str if self._layout.simple_names[simple(name)] > 1 or not simple(name) else simple
        for columns, part in ((self._whole, str), (self._stems, without_unit)):
            found = [
                index
                for index in columns.get(simple(name), ())
                if index in self._free
                and plain(part(heading := self._header[index])) == plain(name)
                and (heading == name or not self._is_another(heading, name))
            ]
            if found:
                exact = [index for index in found if self._header[index] == name]
                return exact if exact and name not in ("id", "value") else found
        return []

    def _is_another(self, heading: str, name: str) -> bool:
        """Tell whether a heading that resembles a name is another quantity's, as y+ is."""
        stem = heading if simple(heading) == simple(name) else without_unit(heading)
        return heading in self._names or _SIGNS.findall(stem) != _SIGNS.findall(name)
