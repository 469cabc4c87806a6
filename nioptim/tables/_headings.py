"""Matches a table's headings to names, as people write them."""

import re
from collections.abc import Collection

_UNIT = re.compile(r"\s*(\[[^\[\]]*\]|\([^()]*\)|\s/\s*\S.*)\s*$")


def without_unit(heading: str) -> str:
    """Turn "Stress [MPa]", "Stress (MPa)" or "Stress / MPa" into "Stress"."""
    return _UNIT.sub("", heading.strip()[:300]) or heading.strip()


def simple(name: str) -> str:
    return re.sub(r"[\W_]+", "", name).casefold()


class Headings:
    """Each column can be claimed once. A heading that is exactly one of `names` is kept for it."""

    def __init__(self, header: list[str], names: Collection[str]) -> None:
        self.header = [heading.strip().removeprefix("'") for heading in header]
        self.free = [index for index, heading in enumerate(self.header) if heading]
        self._names = names

    def claim(self, *spellings: str, single: bool = True) -> int | None:
        """Return the column with the first of these names that the header has."""
        for name in spellings:
            exact = [index for index in self.free if self.header[index] == name]
            loose = [i for i in self.free if i in exact or self.header[i] not in self._names]
            bare = [i for i in loose if without_unit(self.header[i]) == name]
            alike = [
                index
                for index in loose
                if simple(name)
                and simple(name)
                in map(simple, (self.header[index], without_unit(self.header[index])))
            ]
            rivals = [other for other in self._names if simple(other) == simple(name)]
            # Where only case tells two names apart, it must match.
            if found := sorted({*exact, *bare, *(() if len(rivals) > 1 else alike)}):
                if single and len(found) > 1:
                    raise ValueError(
                        f"expected one column named {name!r}, but there are {len(found)}."
                    )
                self.free.remove(found[0])
                return found[0]
        return None
