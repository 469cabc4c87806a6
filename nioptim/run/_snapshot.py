"""A run in memory as plain data, for pickles. It names no class that could move."""

import copy
from typing import Any

from ..core._hooks import Algorithm
from ..space._packing import pack_space, unpack_space
from ..storage._rows import Revision
from ._models import load_models
from ._question import restore_question
from ._run import Run
from ._settings import Settings


def dump_run(run: Run) -> dict[str, Any]:
    with run.reading():
        return {
            "space": pack_space(run.space),
            **run.question.describe_aims(),
            "revisions": [tuple(revision) for revision in run.revisions],
            "default_budget": run.stops.default_budget,
            "population_size": run.population_size,
            "began_as": run.began_as,
            "started": run.stops.started,
            "called_off": run.stops.called_off,
            "models": run.trials.models.dump(),
            "ledger": run.trials.dump(),
            "breeder": copy.deepcopy(run.proposer.dump()),
        }


def load_run(data: dict[str, Any], algorithm: Algorithm, settings: Settings) -> Run:
    question = restore_question(data, unpack_space(data["space"]))
    run = Run(algorithm, settings, question, data["default_budget"], data["population_size"])
    run.began_as = run.began_as | data["began_as"]
    run.revisions = [Revision(*revision) for revision in data["revisions"]]
    run.stops.started, run.stops.called_off = data["started"], data["called_off"]
    run.trials.models = load_models(data.get("models"))
    run.trials.load(data["ledger"])
    run.proposer.load(data["breeder"])
    return run
