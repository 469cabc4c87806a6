"""Opens the run that a command names, by its own file or by its study's."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..run._opening import visit_run
from ..run._run import Run
from ..study._study import Study

if TYPE_CHECKING:
    from .._optimizer import Optimizer


def visit_target(path: Path, *, start: bool = False, with_model: bool = False) -> Run:
    """Open a run, given its file or its study's, to read it or to tell it results."""
    if not is_study(path):
        return visit_run(path)
    study = Study(path)
    if start and not study.storage.exists():
        return study.optimizer()._current()
    return study.visit(with_model=with_model)


def open_target(path: Path) -> "Optimizer":
    """Like `visit_target`, but return an optimiser, whose algorithm can hand out trials."""
    from .._load import load

    return Study(path).optimizer() if is_study(path) else load(path)


def check_output(target: Path, output: Path | None) -> None:
    """Refuse to write over a study's measurements or templates."""
    if output is None or not output.is_file():
        return
    for study in [Study(target)] if is_study(target) else _studies_of(target, output):
        if any(path.is_file() and path.samefile(output) for path in study.inputs):
            raise FileExistsError(f"{output} is an input of {study.path.name}: name another file.")


def _studies_of(run: Path, file: Path) -> Iterator[Study]:
    """Yield the studies of a run that lie in a folder above it, or above the file."""
    for folder in dict.fromkeys([*run.absolute().parents, *file.absolute().parents]):
        for path in folder.glob("*.toml"):
            with suppress(OSError, ValueError):
                if (study := Study(path)).storage.samefile(run):
                    yield study


def is_study(path: Path) -> bool:
    return path.suffix.lower() == ".toml"
