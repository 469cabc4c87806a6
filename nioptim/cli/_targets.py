"""Opens the run that a command names, by its own file or by its study's."""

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
    if output is None or not (output.is_file() and is_study(target)):
        return
    if any(path.is_file() and path.samefile(output) for path in Study(target).inputs):
        raise FileExistsError(f"{output} is an input of {target.name}: name another file.")


def is_study(path: Path) -> bool:
    return path.suffix.lower() == ".toml"
