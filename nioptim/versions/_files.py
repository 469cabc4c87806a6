"""Fingerprints each part of a command's simulator, so that a change can be noticed and named.

The labels and the texts are stored. To reword one would make every stored study look changed.
"""

import ast
import hashlib
import importlib.util
import os
import re
import shlex
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from ._fingerprint import ARGUMENTS, Part, code_digest, digest
from ._source import imported, is_installed, texts_in

SCRIPTS = (".py", ".sh", ".jl", ".m", ".r", ".pl", ".rb", ".js", ".jar", ".ps1", ".bat")
_LONGEST = 100  # characters of a value that is kept as text
_MOST_FILES = 100  # of a copied folder, that are listed one by one
_LARGEST_TEXT = 2**20  # bytes; a larger file is a mesh or a program, and only its bytes count
IGNORED = re.compile(r".*~|\..*\.sw[a-p]|\.?#.*|\.DS_Store|__pycache__|\.git")  # editors' files
_PYTHON = re.compile(r"(?<!\S)python[\d.]*(\.exe)?(?!\S)")
# In a script: a comment on a line of its own, but no directive; or one that follows some code.
_COMMENT = r"""^\s*{0}(?!!|include|define|if|calc).*|\s+{0} [^'"\n]*$"""
_MARKS = {".m": "[%#]", ".js": "//"}  # that begin one, where that is not "#"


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
    # Only digests are kept, since an argument may be a password.
    parts: dict[str, Part] = {ARGUMENTS: [digest(typed), digest(_PYTHON.sub("python", typed))]}
    for name in dict.fromkeys(map(os.path.basename, own)):
        files = [Path(path) for path in dict.fromkeys(own) if os.path.basename(path) == name]
        if not _PYTHON.fullmatch(name):
            parts[f"the program {name}"] = _of_several(map(_of_file, files))
    return parts


def of_templates(texts: Mapping[str, str]) -> dict[str, Part]:
    return {
        f"the template {Path(name).as_posix()}": [digest(text), _of_text(text, Path(name).suffix)]
        for name, text in texts.items()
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
    starts = [(Path(script), Path(script).parent) for script in (*own, *sourced)]
    starts += [(file, root) for root in roots for file in _modules(root, words)]
    choice = str([Path(script).name for script in sourced])
    return {"the choice of source": choice} | _reached(starts, roots, own)


def of_modules(names: Sequence[str]) -> dict[str, Part]:
    """Return a digest of each of the user's files that importing these modules would run."""
    starts = []
    for name in names:
        with suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(name.partition(".")[0])
            places = spec.submodule_search_locations or [spec.origin or ""] if spec else []
            for place in (p for p in places if os.path.isabs(p) and not is_installed(p)):
                starts += [(f, Path(place).parent) for f in _modules(Path(place).parent, [name])]
    return _reached(starts, [], [])


def of_named_scripts(texts: str, source: str) -> dict[str, Part]:
    """Return a digest of each script that is named, from the current folder or from `source`'s."""
    folders = dict.fromkeys([Path.cwd(), Path(source).absolute().parent]) if texts else {}
    named = ((folder / name, folder) for folder in folders for name in _names(texts))
    return _reached([each for each in named if _is_script(each[0])], [], [source])


def _reached(
    waiting: list[tuple[Path, Path]], roots: list[Path], own: list[str]
) -> dict[str, Part]:
    """Follow scripts, each given with the folder that it is named from, to all that they use."""
    found: dict[Path, Path] = {}
    while waiting:
        file, root = waiting.pop()
        if (file := Path(os.path.normpath(file))) in found or not os.path.isfile(file):
            continue
        found[file], text = root, _text(file)
        if file.suffix == ".py":
            modules, texts = _python(text, Path(os.path.relpath(file.parent, root)).parts)
            # A folder that it names may be one that it puts on the path.
            named = (file.parent / name for name in _names(texts * ("sys.path" in text)))
            tops = [root, *roots, *filter(os.path.isdir, named)]
            waiting += [(each, top) for top in tops for each in _modules(top, modules)]
        else:
            texts = _without_comments(text, file.suffix)
        # Octave names a script without its suffix.
        ends = ("", ".m") if file.suffix == ".m" else ("",)
        named = (file.parent / (name + end) for name in _names(texts) for end in ends)
        waiting += [(each, root) for each in named if _is_script(each)]
    return {
        f"the script {Path(os.path.relpath(file, root)).as_posix()}": _of_file(file)
        for file, root in found.items()
        if str(file) not in own
    }


@lru_cache(64)
def _names(text: str) -> list[str]:
    """Return each ending of each path in a text, since it may begin with a variable."""
    paths = (path.split("/") for path in re.findall(r"[\w.-]{1,99}(?:/[\w.-]{1,99}){,19}", text))
    return sorted({"/".join(path[start:]) for path in paths for start in range(len(path))})


def _is_script(path: Path) -> bool:
    is_named_so = path.name.endswith((*SCRIPTS, ".env"))
    return os.path.isfile(path) and (is_named_so or (not path.suffix and _text(path)[:2] == "#!"))


def _modules(root: Path, names: Iterable[str]) -> Iterator[Path]:
    """Yield the files that these modules, and the packages that hold them, would have in `root`."""
    for parts in (name.split(".") for name in names):
        for count in range(1, len(parts) + 1) if all(map(str.isidentifier, parts)) else ():
            folder = root.joinpath(*parts[:count])
            yield from (folder.with_suffix(".py"), folder / "__init__.py")


@lru_cache(64)
def _python(text: str, package: tuple[str, ...]) -> tuple[list[str], str]:
    """Return all that a Python file imports, and the texts in it that are no docstrings."""
    with suppress(SyntaxError, ValueError, RecursionError):
        tree = ast.parse(text)
        return [*imported(tree, package)], " ".join(texts_in(tree))
    return [], ""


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
        folders[:] = [name for name in folders if not IGNORED.fullmatch(name)]
        yield from (Path(folder, name) for name in names if not IGNORED.fullmatch(name))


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
    return digest(
        _without_comments(text, suffix) if suffix in SCRIPTS else text.replace("\r\n", "\n")
    )


def _without_comments(text: str, suffix: str) -> str:
    comment = re.compile(_COMMENT.format(_MARKS.get(suffix, "#")))
    return "\n".join(filter(str.strip, (comment.sub("", line) for line in text.splitlines())))


def _of_several(parts: Iterable[list[str]]) -> Part:
    """Return one digest in each spelling for several parts, or the only one as it is."""
    return [digest("\0".join(texts)) if texts[1:] else texts[0] for texts in zip(*parts)]


def _short(text: str) -> str:
    """Return the text, or its digest if it is long."""
    return text if len(text) <= _LONGEST else digest(text)
