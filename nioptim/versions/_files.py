"""Fingerprints each part of a command's simulator, so that a change can be noticed and named.

The labels and the texts are stored. To reword one would make every stored study look changed.
"""

import ast
import hashlib
import os
import re
import shlex
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from ._fingerprint import Part, code_digest, digest

SCRIPTS = (".py", ".sh", ".jl", ".m", ".r", ".pl", ".rb", ".js", ".jar", ".ps1", ".bat")
_LONGEST = 100  # characters of a value that is kept as text
_MOST_FILES = 100  # of a copied folder, that are listed one by one
_LARGEST_TEXT = 2**20  # bytes; a larger file is a mesh or a program, and only its bytes count
_IGNORED = re.compile(r".*~|\..*\.sw[a-p]|\.?#.*|\.DS_Store|__pycache__|\.git")  # editors' files
_PYTHON = re.compile(r"(?<!\S)python[\d.]*(\.exe)?(?!\S)")
_COMMENT = re.compile(r"\s*(#(\s.*)?)?")  # a whole line of a script; not "#!" or "#include"


def of_settings(settings: Mapping[str, Any]) -> dict[str, Part]:
    """Return each setting that is given, as short text."""
    return {label: _short(str(value)) for label, value in settings.items() if value}


def of_constants(constants: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _short(v) if isinstance(v, str) else v for name, v in constants.items()}


def of_env(env: Mapping[str, str]) -> Part:
    """Return a digest of `env` as typed, and one without what it has taken from this process's."""
    own = {k: v.replace(os.environ.get(k) or "\0", "$") for k, v in env.items()}
    own = {name: text for name, text in own.items() if env[name] != os.environ.get(name)}
    return [digest(repr(sorted(each.items()))) for each in (env, own)]


def of_steps(steps: Sequence[Sequence[str]], own: Collection[str]) -> dict[str, Part]:
    """Return the arguments, less folders that may move, and digests of the user's `own` files."""
    lines = (
        shlex.join(os.path.basename(w) if w in own or not n else w for n, w in enumerate(step))
        for step in steps
    )
    typed = "; ".join(lines)
    parts: dict[str, Part] = {
        "the arguments": [_short(typed), _short(_PYTHON.sub("python", typed))]
    }
    for name in dict.fromkeys(map(os.path.basename, own)):
        files = [Path(path) for path in dict.fromkeys(own) if os.path.basename(path) == name]
        if not _PYTHON.fullmatch(name):
            parts[f"the program {name}"] = _of_several(map(_of_file, files))
    return parts


def of_templates(texts: Mapping[str, str], sources: Mapping[str, Path]) -> dict[str, Part]:
    # A listed template in a subfolder of the case is written to the top too. Count it once.
    deep = {(Path(name).name, path) for name, path in sources.items() if Path(name).name != name}
    return {
        f"the template {Path(name).as_posix()}": [digest(text), _of_text(text, Path(name).suffix)]
        for name, text in texts.items()
        if (name, sources[name]) not in deep
    }


def of_case(case: Path | None, sources: Mapping[str, Path]) -> dict[str, Part]:
    """Return a digest of each copied file but the templates; if there are many, of each folder."""
    if case is None:
        return {}
    templates = {os.path.normpath(p) for p in (*sources.values(), *map(case.joinpath, sources))}
    files = {
        path.relative_to(case).as_posix(): _of_file(path)
        for path in _files_in(case)
        if os.path.normpath(path) not in templates
    }
    parts: dict[str, list[list[str]]] = {}
    for name in sorted(files):
        top, _, rest = name.partition("/")
        if rest and len(files) > _MOST_FILES:
            parts.setdefault(f"the copied folder {top}", []).extend([[rest, rest], files[name]])
        else:
            parts[f"the copied file {name}"] = [files[name]]
    return {label: _of_several(texts) for label, texts in parts.items()}


def of_scripts(
    steps: Sequence[Sequence[str]], own: list[str], sourced: list[str], path: list[str]
) -> dict[str, Part]:
    """Return a digest of each sourced script, and of all that those or the `own` import or name.

    Modules are sought beside a script and on the Python `path`, where an argument may name one too.
    """
    roots, words = list(map(Path, path)), [word for step in steps for word in step]
    waiting = [(Path(script), Path(script).parent) for script in (*own, *sourced)]
    waiting += [(file, root) for root in roots for file in _modules(root, words)]
    found: dict[Path, Path] = {}
    while waiting:
        file, root = waiting.pop()
        if file in found or not file.is_file():
            continue
        found[file], text = root, _text(file)
        if file.suffix == ".py":
            modules = _imports(text, file.parent.relative_to(root).parts)
            waiting += [(each, top) for top in (root, *roots) for each in _modules(top, modules)]
        else:  # a name may follow a variable such as $HERE, and Octave's have no suffix
            names = re.findall(r"\w[\w.-]{,99}(?:/\w[\w.-]{,99}){,9}", _without_comments(text))
            names += [name.partition("/")[2] for name in names]
            names += [f"{name}.m" for name in names if file.suffix == ".m"]
            waiting += [(file.parent / n, root) for n in sorted({*names}) if n.endswith(SCRIPTS)]
    parts: dict[str, Part] = {"the choice of source": str([Path(s).name for s in sourced])}
    for file in (file for file in found if str(file) not in own):
        parts[f"the script {file.relative_to(found[file]).as_posix()}"] = _of_file(file)
    return parts


def _modules(root: Path, names: Iterable[str]) -> Iterator[Path]:
    """Yield the files that these modules, and the packages that hold them, would have in `root`."""
    for parts in (name.split(".") for name in names):
        for count in range(1, len(parts) + 1) if all(map(str.isidentifier, parts)) else ():
            folder = root.joinpath(*parts[:count])
            yield from (folder.with_suffix(".py"), folder / "__init__.py")


@lru_cache(64)
def _imports(text: str, package: tuple[str, ...]) -> list[str]:
    """Return the full name of all that a Python file imports."""
    names = []
    with suppress(SyntaxError, ValueError, RecursionError):
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, module = getattr(node, "level", 0), getattr(node, "module", None)
                start = [
                    *package[: len(package) + 1 - level if level else 0],
                    *filter(None, [module]),
                ]
                names += [".".join([*start, alias.name]).removesuffix(".*") for alias in node.names]
    return names


def of_outputs(outputs: Mapping[str, Mapping[str, Any]]) -> dict[str, Part]:
    """Return how each output is read, as short text. A formula is no part of the simulator."""
    return {
        name: _short(
            ", ".join(
                f"{key} {value!r}" if isinstance(value, int) else f"{key} '{value}'"
                for key, value in sorted(spec.items())
                if (key, value) not in (("reduce", "last"), ("file", "stdout.log"))
            )
        )
        for name, spec in outputs.items()
        if "formula" not in spec
    }


def _files_in(case: Path) -> Iterable[Path]:
    for folder, folders, names in os.walk(case, followlinks=True):
        folders[:] = [name for name in folders if not _IGNORED.fullmatch(name)]
        yield from (Path(folder, name) for name in names if not _IGNORED.fullmatch(name))


def _of_file(path: Path) -> list[str]:
    """Return a digest of a file's bytes, and one that comments and line ends do not change."""
    if not path.is_file():
        return ["missing"] * 2
    status = path.stat()
    return _of_unchanged_file(path, status.st_mtime_ns, status.st_ctime_ns, status.st_size)


@lru_cache(2**16)
def _of_unchanged_file(path: Path, *stamp: int) -> list[str]:
    with path.open("rb") as file:
        exact = digest(hashlib.file_digest(file, "sha256"))
    text = _text(path)
    return [exact, _of_text(text, path.suffix or ".sh" * text.startswith("#!")) if text else exact]


def _text(path: Path) -> str:
    """Return a file's text, or "" if it is large or binary."""
    data = path.read_bytes() if path.stat().st_size <= _LARGEST_TEXT else b""
    return "" if b"\0" in data else data.decode("utf-8-sig", "surrogateescape")


def _of_text(text: str, suffix: str) -> str:
    with suppress(SyntaxError, ValueError, RecursionError):
        if suffix == ".py":
            return code_digest(ast.parse(text))
    return digest(_without_comments(text) if suffix in SCRIPTS else text.replace("\r\n", "\n"))


def _without_comments(text: str) -> str:
    return "\n".join(line for line in text.splitlines() if not _COMMENT.fullmatch(line))


def _of_several(parts: Iterable[list[str]]) -> Part:
    """Return one digest in each spelling for several parts, or the only one as it is."""
    return [digest("\0".join(texts)) if texts[1:] else texts[0] for texts in zip(*parts)]


def _short(text: str) -> str:
    """Return the text, or its digest if it is long."""
    return text if len(text) <= _LONGEST else digest(text)
