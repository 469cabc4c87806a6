"""Test functions that behave as simulators do: they round, jitter, crash and have limits.

Every solver sees the box [-5, 5]^d, in which a discrete variable is a row of equal cells. Those
that know of integers and choices get `variables` instead.
"""

import time
import zlib
from dataclasses import dataclass
from functools import cache

import numpy as np

import nioptim as ni
from benchmarks.functions.scoring import Finished
from nioptim.space._space import make_space

TOLLS = (0, 0.3, 2, 10)  # of the options of a choice, in a random order
BAND = 1e-4  # within which CEC 2006 counts an equality as met
SLACK = 1e-6  # by which an answer may break a constraint, since SLSQP ends a hair outside


@dataclass(frozen=True)
class Condition:
    dim: int | None
    budget: int
    digits: int | None = None
    jitter: float = 0  # relative, and the same each time at one point
    noise: float = 0  # relative
    crashes: float = 0  # the share of points, scattered
    cliff: bool = False  # everything crashes beyond a plane that passes near the optimum
    choices: int = 0
    integers: int = 0
    generation: int | None = None


class Simulator:
    """Counts evaluations, and keeps the point that looked best: a solver's default answer."""

    n_inequalities = n_equalities = 0
    has_targets = is_solved = False  # a run ends at the last target

    def __init__(self, condition, dim, seed):
        self.condition, self.budget, self.box = condition, condition.budget, [(-5, 5)] * dim
        self.variables = {f"x{i}": ni.Real(-5, 5) for i in range(dim)}
        self.rng = np.random.default_rng(seed)
        self.used, self.seconds, self.worst = 0, 0.0, -np.inf
        self.answer, self._record, self._known = None, (np.inf, np.inf), {}

    def truth(self, x):
        """Return the value, the inequalities and the equalities."""
        raise NotImplementedError

    def crashes_at(self, x):
        return self.condition.crashes and _fate(x, 1).random() < self.condition.crashes

    def run(self, x):
        """Return what the simulator prints. Asking again at once for one point is free."""
        x = np.clip(np.asarray(x, dtype=float), -5, 5)
        if x.tobytes() in self._known and not self.condition.noise:
            return self._known[x.tobytes()]
        if self.used >= self.budget or self.is_solved:
            raise Finished
        start, condition = time.process_time(), self.condition
        value, below, level = self.truth(x)
        if condition.jitter:
            value *= 1 + condition.jitter * _fate(x, 0).standard_normal()
        if condition.noise:
            value *= 1 + condition.noise * self.rng.standard_normal()
        if self.crashes_at(x):
            value = np.nan
        if condition.digits:
            value, below, level = (
                _printed(part, condition.digits) for part in (value, below, level)
            )
        if (rank := (violation(below, level), value)) < self._record and np.isfinite(value):
            self._record, self.answer = rank, x
            self.is_solved = self.has_targets and not condition.noise and self.score(x) == 1
        self.used, self.worst = self.used + 1, np.fmax(self.worst, value)
        if self.n_inequalities + self.n_equalities:  # scipy asks for each part by itself
            self._known = dict(list(self._known.items())[-2 * len(x) - 2 :])
            self._known[x.tobytes()] = (float(value), below, level)
        self.seconds += time.process_time() - start
        return float(value), below, level

    def __call__(self, x):
        """For the peers that take no failures: a crash counts as the worst value so far."""
        value = self.run(x)[0]
        return value if np.isfinite(value) else float(self.worst if self.worst > -np.inf else 1e9)

    def point(self, named):
        """Turn values of `variables` into a point of the box."""
        return np.array([_place(named[name], kind) for name, kind in self.variables.items()])


class Bbob(Simulator):
    """A BBOB function whose least value is 10, scored on 21 targets from 1e2 to 1e-2."""

    has_targets = True

    def __init__(self, number, condition, instance):
        super().__init__(condition, condition.dim + condition.choices, [number, instance])
        self.problem = ni.problems.get(f"bbob-f{number}", condition.dim, instance=instance)
        self.tolls = [self.rng.permutation(TOLLS) for _ in range(condition.choices)]
        self.normal = self.rng.standard_normal(condition.dim)
        names = list(self.variables)
        self.variables |= dict.fromkeys(names[: condition.integers], ni.Integer(0, 10))
        self.variables |= dict.fromkeys(names[condition.dim :], ("a", "b", "c", "d"))

    def truth(self, x):
        dim, whole, best = self.condition.dim, self.condition.integers, self.problem.best_x
        reals = x[:dim].copy()
        # The grid of integers is moved so that it holds the optimum.
        reals[:whole] = _cell(x[:whole], 11) - 5 + (best - best.round())[:whole]
        toll = sum(tolls[cell] for tolls, cell in zip(self.tolls, _cell(x[dim:], len(TOLLS))))
        return self.problem(reals) - self.problem.best_known + 10 + toll, np.empty(0), np.empty(0)

    def crashes_at(self, x):
        if self.condition.cliff:
            return (x - self.problem.best_x) @ self.normal > 0.2 * np.linalg.norm(self.normal)
        return super().crashes_at(x)

    def score(self, answer):
        return np.mean(self.truth(answer)[0] - 10 <= np.logspace(2, -2, 21))


class Cec2006(Simulator):
    """One of pymoo's G problems, scored on 21 relative gaps from 1 to 1e-4."""

    has_targets = True

    def __init__(self, number, condition, seed):
        self.problem = _g_problem(number)
        super().__init__(condition, self.problem.n_var, [number, seed])
        self.n_inequalities, self.n_equalities = self.problem.n_ieq_constr, self.problem.n_eq_constr

    def truth(self, x):
        problem = self.problem
        point = problem.xl + (x + 5) / 10 * (problem.xu - problem.xl)
        out = problem.evaluate(point, return_as_dictionary=True)
        return out["F"][0], out.get("G", np.empty(0)), out.get("H", np.empty(0))

    def score(self, answer):
        value, below, level = self.truth(answer)
        best = self.problem.pareto_front().item()
        gap = np.inf if violation(below, level) else (value - best) / abs(best)
        return np.mean(gap <= np.logspace(0, -4, 21))


class Cec2011(Simulator):
    """A real-world problem of CEC 2011. No optimum is known, so its score is its value."""

    def __init__(self, number, condition, seed):
        import minionpy

        self.problem = minionpy.CEC2011Functions(number)
        self.low, self.high = np.transpose(self.problem.get_bounds())
        super().__init__(condition, len(self.low), [number, seed])

    def truth(self, x):
        point = self.low + (x + 5) / 10 * (self.high - self.low)
        return self.problem([point.tolist()])[0], np.empty(0), np.empty(0)

    def score(self, answer):
        return self.truth(answer)[0]


class Design(Simulator):
    """One of nioptim's engineering designs. Its score is its value, or NaN if infeasible."""

    def __init__(self, name, condition, seed):
        self.problem = ni.problems.get(name)
        super().__init__(condition, self.problem.dim, seed)
        self.space = make_space(self.problem.space)
        self.sign = -1 if self.problem.direction == "maximize" else 1
        self.n_inequalities = len(self.truth(np.zeros(self.problem.dim))[1])

    def truth(self, x):
        result = self.problem(self.space.decode(x[None] / 5)[0])
        result = result if isinstance(result, ni.Outcome) else ni.Outcome(result)
        return self.sign * result.value, np.array(result.constraints), np.empty(0)

    def score(self, answer):
        value, below, level = self.truth(answer)
        return np.nan if violation(below, level) else self.sign * value


def violation(below, level):
    return np.sum(np.maximum(np.append(below, np.abs(level) - BAND) - SLACK, 0))


@cache
def _g_problem(number):
    from pymoo.problems import get_problem

    return get_problem(f"g{number}")


def _fate(x, purpose):
    return np.random.default_rng([zlib.crc32(x.tobytes()), purpose])


def _printed(numbers, digits):
    return np.reshape([float(f"{n:.{digits}g}") for n in np.ravel(numbers)], np.shape(numbers))


def _cell(x, count):
    return np.minimum((x + 5) / 10 * count, count - 1).astype(int)


def _place(value, kind):
    if isinstance(kind, ni.Real):
        return value
    cell, count = (value, 11) if isinstance(kind, ni.Integer) else (kind.index(value), len(kind))
    return (cell + 0.5) / count * 10 - 5
