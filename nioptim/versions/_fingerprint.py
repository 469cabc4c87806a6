"""What defines one version of a simulator, and how two differ."""

import ast
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

_DIGEST = "sha256:"  # how a part's text begins if it is a hash
_INERT_FIELDS = ("ctx", "kind", "annotation", "returns", "type_comment")
OBJECTIVE = "the objective"  # the label of a part that every kind of objective has
ARGUMENTS = "the arguments"
STATE = "<state>"  # stands for a value that the objective itself changes, and so is no constant

# A part is a short text or a digest. It may be a list of spellings, such as one of a script's bytes
# and one of its code without comments. Two parts are then the same if they share a spelling.
Part = str | list[str]


def digest(content: Any) -> str:
    """Return a short digest of text or bytes, or that of a finished SHA-256 hash."""
    content = content.encode(errors="surrogateescape") if isinstance(content, str) else content
    hashed = hashlib.sha256(content) if isinstance(content, bytes) else content
    return _DIGEST + hashed.hexdigest()[:12]


def code_digest(tree: Any) -> str:
    """Return a digest of Python code that its layout, its docstrings and Python's version leave."""

    def shape(node: Any) -> Any:
        if isinstance(node, list):
            return [item for item in map(shape, node) if item]
        if not isinstance(node, ast.AST):
            return node if node is None else ascii(node)
        value = node.value if isinstance(node, ast.Expr) else node
        text = value.value if isinstance(value, ast.Constant) else None
        if isinstance(text, str) and (value is not node or not text):
            return None  # a docstring, or the empty text that some versions put in an f-string
        fields = (
            (name, shape(v)) for name, v in ast.iter_fields(node) if name not in _INERT_FIELDS
        )
        return type(node).__name__, {name: item for name, item in fields if item}

    return digest(repr(shape(tree)))


class Fingerprint(NamedTuple):
    """What defines one version of a simulator. Whatever could not be seen is left out."""

    constants: Mapping[str, Any] = {}  # by name, as formulas use them
    readings: Mapping[str, Part] = {}  # by output, how it is read
    inputs: Mapping[str, Part] = {}  # by label, a program's arguments and all of its input files
    parts: Mapping[str, Part] = {}  # by label, anything else

    def over(self, old: "Fingerprint") -> "Fingerprint":
        """Return this fingerprint, completed by what only `old` has seen."""
        constants, readings, _, parts = ({**before, **after} for before, after in zip(old, self))
        parts |= {label: STATE for label, part in old.parts.items() if part == STATE}
        return Fingerprint(constants, readings, self.inputs or old.inputs, parts)

    def changes_from(self, old: "Fingerprint") -> list[str]:
        """Describe each difference. Only among the inputs does it matter that one comes or goes."""
        found = []
        for prefix, before, after in zip(("the constant ", "the reading of ", "", ""), old, self):
            for label in filter(after.__contains__, before):
                if not is_same(before[label], after[label]):
                    was, now = (next(_spellings(parts[label])) for parts in (before, after))
                    how = "differs" if _DIGEST in was + now else f"is {now}, not {was}"
                    how = "differ" if label == ARGUMENTS else how
                    found.append(f"{prefix}{label} {how}")
        if old.inputs and self.inputs:
            found += [f"{label} is new" for label in self.inputs if label not in old.inputs]
            found += [f"{label} is gone" for label in old.inputs if label not in self.inputs]
        return found


def is_same(first: Any, second: Any) -> bool:
    return (
        first == second
        or STATE in (first, second)
        or not _digests(first).isdisjoint(_digests(second))
    )


def _spellings(part: Any) -> Iterator[str]:
    return map(str, part if isinstance(part, list) else [part])


def _digests(part: Any) -> set[str]:
    """Return a digest of each spelling, since a run may hold the text where another has that."""
    return {text if text.startswith(_DIGEST) else digest(text) for text in _spellings(part)}
