"""28 programs and models, called from their own packages, for few_runs.py.

They were split into TUNING and UNSEEN before any solver ran. Nothing may be tuned on UNSEEN.
Where a source gives no bounds, or only those of a sign, the box is ours. Where it gives only a
program (ngspice, NeuralFoil, anaStruct, scikit-learn), so is the design that the program rates.
"""

import importlib
import re
import subprocess
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from nioptim import Categorical, Integer, Real

Log = partial(Real, log=True)


def printed(number):
    return float(f"{number:.6g}")


@dataclass
class Model:
    """`function(*x)` returns the value to minimise, then how far each output exceeds its limit.

    A lower limit is written as an upper one on the negated output.
    """

    source: str
    function: Callable
    variables: list
    limits: tuple = ()
    best: float | None = None  # the published optimum; without one, it is searched for

    @property
    def space(self):
        return {f"x{i}": variable for i, variable in enumerate(self.variables)}

    def run(self, x, show=printed):
        """Return the value (NaN for a failure), and the constraints, which are met when <= 0."""
        with warnings.catch_warnings(action="ignore"):
            value, *excesses = outputs = np.hstack([self.function(*x)])
        if not np.isfinite(outputs).all():
            return np.nan, np.full(len(self.limits), np.nan)
        pairs = zip(excesses, self.limits, strict=True)
        return show(value), np.array([(show(e + top) - top) / (abs(top) or 1) for e, top in pairs])

    def point(self, cube):
        """Return the point at these coordinates in the unit cube."""
        return [value_at(variable, u) for variable, u in zip(self.variables, np.clip(cube, 0, 1))]


def value_at(variable, u):
    if isinstance(variable, Categorical):
        return variable.choices[min(int(u * len(variable.choices)), len(variable.choices) - 1)]
    low, high = variable.low, variable.high
    if isinstance(variable, Integer):
        return min(low + int(u * (high - low + 1)), high)
    return float(low * (high / low) ** u if variable.log else low + u * (high - low))


def box(*pairs):
    return [Real(*pair) for pair in pairs]


@cache
def _s2mpj(name):
    from optiprofiler.problem_libs.s2mpj.s2mpj_tools import s2mpj_load

    return s2mpj_load(*name) if isinstance(name, tuple) else s2mpj_load(name)


def _cutest(name, n_limits, *x):
    problem = _s2mpj(name)
    full = problem.x0.copy()
    full[problem.xl < problem.xu] = x  # the others are fixed
    return problem.fun(full), *(problem.cub(full)[:n_limits] if n_limits else ())


def cutest(name, author, variables, limits=(), best=None):
    """Constraints after those in `limits` only bound the objective, or hold in the whole box."""
    title = name[0] if isinstance(name, tuple) else name
    function = partial(_cutest, name, len(limits))
    return Model(f"{author}; S2MPJ's {title}", function, variables, limits, best)


@cache
def _enoppy_problem(paper, name):
    return getattr(importlib.import_module(f"enoppy.paper_based.{paper}"), f"{name}Problem")()


def enoppy(paper, name, *x):
    problem, x = _enoppy_problem(paper, name), np.array(x, float)
    return problem.get_objs(x)[0], *problem.get_cons(x)


def car_side(*x):
    weight, *g = enoppy("moeosma_2023", "CarSideImpact", *x)
    # Of the three viscous criteria and of the three ribs, the worst is reported.
    return weight, g[0], max(g[1:4]), max(g[4:7]), g[7], g[9]


def low_pass(*capacitors):
    netlist = (Path(__file__).parents[2] / "examples/filter/filter.cir").read_text()
    for i, value in enumerate(capacitors, 1):
        netlist = netlist.replace(f"{{{{c{i}}}}}", f"{value:.12f}")
    text = subprocess.run(["ngspice", "-b"], input=netlist, capture_output=True, text=True).stdout
    found = dict(re.findall(r"^(\w+)\s*=\s*(\S+)", text, re.MULTILINE))
    stop, peak, dip, corner = (
        float(found.get(k, "nan")) for k in ("stop", "peak", "dip", "corner")
    )
    return stop, peak - 0.5, -0.5 - dip, 950 - corner, corner - 1050


def _polar(upper, lower, alpha, reynolds):
    """Return lift, drag and moment. A few weights a side are spread over NeuralFoil's eight."""
    import neuralfoil

    def spread(weights):
        return np.interp(np.linspace(0, 1, 8), np.linspace(0, 1, len(weights)), weights)

    shape = {"upper_weights": spread(upper), "lower_weights": spread(lower)}
    shape |= {"leading_edge_weight": 0.0, "TE_thickness": 0.0}
    aero = neuralfoil.get_aero_from_kulfan_parameters(shape, alpha, reynolds, model_size="medium")
    return [aero[name].item() for name in ("CL", "CD", "CM")]


def cruise_section(*x):
    lift, drag, moment = _polar(x[:5], x[5:10], x[10], 3e6)
    return drag, 0.7 - lift, -0.08 - moment


@cache
def _naca(digits):
    import aerosandbox

    return aerosandbox.KulfanAirfoil(f"naca{digits}").kulfan_parameters


def naca_glide(camber, position, thickness, alpha):
    import neuralfoil

    shape = _naca(f"{camber}{position}{thickness:02}")
    aero = neuralfoil.get_aero_from_kulfan_parameters(shape, alpha, 2e5, model_size="medium")
    return -(aero["CL"] / aero["CD"]).item()


# Young's modulus and allowed stress in Pa, and cost of a cubic metre.
METALS = {"steel": (210e9, 160e6, 9e3), "strong": (210e9, 300e6, 12e3), "alloy": (70e9, 140e6, 8e3)}


def warren_truss(metal, panels, depth, camber, *areas):
    """A 12 m span under 240 kN. Areas are of the bottom chord, the top chord and the web."""
    from anastruct import SystemElements

    modulus, allowed, price = METALS[metal]
    along = np.linspace(0, 12, 2 * panels + 1)
    heights = np.arange(len(along)) % 2 * (depth + camber * np.sin(np.pi * along / 12))
    nodes = np.column_stack([along, heights]).tolist()
    bars = [(i, i + 1, areas[2]) for i in range(2 * panels)]
    bars += [(i, i + 2, areas[i % 2]) for i in range(2 * panels - 1)]
    truss = SystemElements(mesh=3)
    for i, j, area in bars:
        truss.add_truss_element([nodes[i], nodes[j]], EA=modulus * area)
    truss.add_support_hinged(1)
    truss.add_support_roll(len(nodes))
    for node in range(3, len(nodes), 2):
        truss.point_load(node, Fy=-240e3 / (panels - 1))
    truss.solve()
    volume = usage = 0
    for bar, (*_, area) in zip(truss.element_map.values(), bars):
        volume += area * bar.l
        usage = max(usage, abs(bar.N_1) / area / allowed)
    sag = max(abs(node["uy"]) for node in truss.get_node_displacements())
    return price * volume, sag - 0.02, usage - 1


@cache
def _data(name):
    from sklearn import datasets

    features, target = getattr(datasets, f"load_{name}")(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(target))
    return (features[order] - features.mean(0)) / features.std(0), target[order]


def support_vectors(kernel, penalty, gamma, epsilon):
    from sklearn.svm import SVR

    features, target = _data("diabetes")
    target = (target - target.mean()) / target.std()
    model = SVR(kernel=kernel, C=penalty, gamma=gamma, epsilon=epsilon, coef0=1, tol=1e-6)
    model.fit(features[:120], target[:120])
    return np.mean((model.predict(features[120:]) - target[120:]) ** 2)


HOCK = "Hock and Schittkowski (1981)"
MORE = "Moré, Garbow and Hillstrom (1981)"

TUNING = {
    "low_pass": Model(
        "ngspice",
        low_pass,
        [Log(5, 100), Log(2, 50), Log(5, 100), Log(4, 50)],
        (0.5, 0.5, -950, 1050),
    ),
    "car_side": Model(
        "enoppy's CarSideImpactProblem",
        car_side,
        box((0.5, 1.5), (0.45, 1.35), *[(0.5, 1.5)] * 2, (0.875, 2.625), *[(0.4, 1.2)] * 2),
        (1, 0.32, 32, 4, 15.7),
    ),
    "posynomial": cutest("HS101", HOCK, [Log(0.1, 10)] * 6 + [Log(0.01, 10)], (1, 1, 1, 1)),
    "sample_sizes": cutest("HS72", HOCK, [Log(10, 10000)] * 4, (0.0401, 0.010085)),
    "cruise_section": Model(
        "NeuralFoil",
        cruise_section,
        box(*[(0.12, 0.35)] * 5, *[(-0.2, -0.05)] * 3, *[(-0.1, 0.1)] * 2, (0, 6)),
        (-0.7, 0.08),
    ),
    "concrete_beam": Model(
        "enoppy's ReinforcedConcreateBeamProblem",
        partial(enoppy, "pdo_2022", "ReinforcedConcreateBeam"),
        [
            Categorical([6, 6.16, 6.32, 6.6, 7, 7.11, 7.2, 7.8, 7.9, 8, 8.4]),
            Integer(28, 40),
            Real(5, 10),
        ],
        (4, -180),
    ),
    "warren_truss": Model(
        "anaStruct",
        warren_truss,
        [
            Categorical(list(METALS)),
            Integer(3, 6),
            Real(0.5, 3),
            Real(0, 2),
            *[Log(2e-4, 5e-3)] * 3,
        ],
        (0.02, 1),
    ),
    "decay_fit": cutest(
        "OSBORNEA", MORE, [*box((0, 1), (0.5, 3), (-3, -0.5)), Log(0.003, 0.03), Log(0.01, 0.1)]
    ),
    "peaks_fit": cutest(
        "OSBORNEB",
        MORE,
        box((0.5, 2), *[(0.1, 1)] * 3, (0.1, 2), *[(0.5, 8)] * 3, (1, 3), (3, 5), (5, 7)),
    ),
    "mobility_fit": cutest(
        "THURBERLS",
        "Thurber, in NIST's regression set",
        box((1000, 1500), (1000, 1700), (300, 700), (30, 100), (0.7, 1), (0.35, 0.6), (0, 0.06)),
    ),
    "bent_ray": cutest(
        "RAYBENDL", "CUTEst", box(*[(0, 50)] * 2, *[(20, 80)] * 2, *[(50, 100)] * 2)
    ),
    "sensors": cutest("SENSORS", "Zhang and Wang (1993)", box(*[(0, 3)] * 5)),
    "naca_glide": Model(
        "NeuralFoil", naca_glide, [Integer(0, 9), Integer(2, 7), Integer(6, 18), Real(0, 12)]
    ),
    "support_vectors": Model(
        "scikit-learn",
        support_vectors,
        [Categorical(["rbf", "poly", "sigmoid"]), Log(0.01, 30), Log(1e-3, 0.1), Real(0.01, 1)],
    ),
}


# The unseen half starts here. Do not read on while you tune.


def batch_plant(*x):
    units, batches = np.array(x[:3]), np.array(x[3:])
    plant = _enoppy_problem("rwco_2020", "MultiProductBatchPlant")
    # Vessels and cycle times are the least that the batches allow, which leaves two limits.
    volumes, cycles = (plant.S.T * batches).max(1), (plant.t / units).max(1)
    cost, *g = enoppy("rwco_2020", "MultiProductBatchPlant", *units, *volumes, *cycles, *batches)
    return cost, g[6], volumes.max() - 2500


def glider_section(*x):
    lift, drag, moment = _polar(x[:4], x[4:7], x[7], 3e5)
    return -lift * np.sqrt(abs(lift)) / drag, -0.1 - moment


# Young's modulus and allowed stress in Pa, and cost of a cubic metre.
TIMBERS = {"sawn": (11e9, 14e6, 600), "glued": (12.6e9, 19e6, 750), "veneer": (13.8e9, 28e6, 1100)}


def portal_frame(timber, layers, rafter, rise, knee, brace):
    """A 10 m hall under snow and wind, with braced knees and posts made of 45 mm layers."""
    from anastruct import SystemElements

    modulus, allowed, price = TIMBERS[timber]
    left = [(0, 0), (0, 4 - knee), (0, 4), (knee, 4 + rise * knee / 5)]
    nodes = [*left, (5, 4 + rise), *[(10 - x, y) for x, y in reversed(left)]]
    depths = [0.045 * layers] * 2 + [rafter] * 4 + [0.045 * layers] * 2 + [brace] * 2
    ends = [(i, i + 1) for i in range(8)] + [(1, 3), (5, 7)]
    frame, width = SystemElements(mesh=9), 0.14
    for (i, j), depth in zip(ends, depths):
        stiffness = modulus * width * depth
        frame.add_element([nodes[i], nodes[j]], EA=stiffness, EI=stiffness * depth**2 / 12)
    frame.add_support_hinged([1, 9])
    frame.q_load(-8e3, [3, 4, 5, 6], "y")
    frame.point_load(3, Fx=10e3)
    frame.solve()
    members = list(zip(frame.element_map.values(), depths))
    stress = (
        max(6 * abs(m.bending_moment).max() / h**2 + abs(m.N_1) / h for m, h in members) / width
    )
    sway = abs(frame.get_node_displacements(3)["ux"] + frame.get_node_displacements(7)["ux"]) / 2
    return price * width * sum(m.l * h for m, h in members), sway - 0.02, stress / allowed - 1


def classifier(kernel, components, gamma, penalty):
    from sklearn.kernel_approximation import Nystroem
    from sklearn.linear_model import LogisticRegression

    features, target = _data("breast_cancer")
    mapping = Nystroem(kernel, gamma=gamma, n_components=components, random_state=0)
    mapped = mapping.fit(features[:200]).transform(features)
    model = LogisticRegression(C=penalty, solver="newton-cholesky", tol=1e-9)
    margins = model.fit(mapped[:200], target[:200]).decision_function(mapped[200:])
    return np.logaddexp(0, (1 - 2 * target[200:]) * margins).mean()


def kriging(smoothness, noise, *lengths):
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    features, target = _data("diabetes")
    kernel = kernels.Matern(lengths, nu=smoothness)
    model = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None, normalize_y=True)
    return -model.fit(features[:100, [0, 2, 3, 6, 8]], target[:100]).log_marginal_likelihood_value_


UNSEEN = {
    "i_beam": Model(
        "enoppy's IBeamProblem",
        partial(enoppy, "pdo_2022", "IBeam"),
        box((10, 50), (10, 80), (0.9, 5), (0.9, 5)),
        (300, 56),
    ),
    "piston_lever": Model(
        "enoppy's PistonLeverProblem",
        partial(enoppy, "pdo_2022", "PistonLever"),
        box((0.05, 500), (0.05, 500), (0.05, 120), (0.05, 500)),
        (-1.69706e6, 1.8e6, 0, 0),
    ),
    "reactor": cutest("HS104", HOCK, [Log(0.1, 10)] * 8, (1, 1, 1, 1)),
    "transformer": cutest(
        "HS93", HOCK, box(*[(2, 10)] * 2, *[(5, 20)] * 2, *[(0.3, 1.5)] * 2), (1, -2.07)
    ),
    "glider_section": Model(
        "NeuralFoil",
        glider_section,
        box(*[(0.15, 0.45)] * 4, *[(-0.2, 0.05)] * 3, (0, 10)),
        (0.1,),
    ),
    "batch_plant": Model(
        "enoppy's MultiProductBatchPlantProblem",
        batch_plant,
        [*[Integer(1, 3)] * 3, Real(40, 700), Real(10, 450)],
        (6000, 2500),
    ),
    "portal_frame": Model(
        "anaStruct",
        portal_frame,
        [
            Categorical(list(TIMBERS)),
            Integer(4, 14),
            *box((0.2, 0.7), (0.5, 3), (0.4, 2), (0.04, 0.3)),
        ],
        (0.02, 1),
    ),
    "flow_routing": cutest(
        "HS70", HOCK, [Log(1, 100), Log(1, 100), Real(0.01, 0.99), Log(0.3, 10)]
    ),
    "energy_fit": cutest(
        "PALMER3B", "Palmer (1990)", [*box((-20, 5), (0, 20)), Log(0.3, 30), Log(0.03, 3)]
    ),
    "mixture": cutest(
        "MAXLIKA",
        HOCK,
        box(*[(0.001, 0.499)] * 2, (100, 180), (130, 210), (170, 240), *[(5, 25)] * 3),
    ),
    "minimal_surface": cutest(("LMINSURF", 5), "CUTEst", box(*[(0, 20)] * 9)),
    "aircraft_trim": cutest("AIRCRFTB", "CUTEst", box(*[(-2, 1)] * 5)),
    "classifier": Model(
        "scikit-learn",
        classifier,
        [Categorical(["rbf", "laplacian", "poly"]), Integer(3, 40), Log(1e-4, 1), Log(0.1, 1e4)],
    ),
    "kriging": Model(
        "scikit-learn", kriging, [Categorical([0.5, 1.5, 2.5]), Log(0.01, 3), *[Log(0.3, 100)] * 5]
    ),
}
