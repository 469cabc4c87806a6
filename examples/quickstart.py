"""A small study of the ship propeller of Mirjalili (2015): its blade's outline and thickness.

Every result is kept in propeller.db, so a study that is stopped goes on when it is run again.
"""

import numpy as np

import nioptim as ni

model = ni.problems.Propeller(blades=5)
RADII = {"root": 0.2, "middle": 0.6, "outer": 0.9}  # over the tip's


def simulate(x):
    """Stands in for five minutes of CFD, with a lifting-line model."""
    radii = [*RADII.values(), 1.0]
    chords = np.interp(model.radii, radii, [*(x[f"chord_{at}"] for at in RADII), 0.01])
    thicknesses = np.interp(model.radii, radii, [*(x[f"thickness_{at}"] for at in RADII), 0.001])
    if (flow := model.analyze(np.column_stack([chords, thicknesses]).ravel())) is None:
        return ni.Outcome(None, note="the flow did not converge")
    return {
        "efficiency": flow["efficiency"],
        "cavitation": flow["cavitation"].max(),  # as a share of its limit
        "stress": 215 * flow["stress"].max(),  # in MPa
    }


space = {f"chord_{at}": ni.Real(0.04, 0.2) for at in RADII}  # over the diameter
space |= {f"thickness_{at}": ni.Real(0.001, 0.04, log=True) for at in RADII}
opt = ni.Auto(
    space,
    direction={"efficiency": "maximize"},
    limits={"cavitation": (None, 1), "stress": (None, 215)},
    max_evals=60,
    storage="propeller.db",
    verbose=1,
    random_state=0,
)
if not opt.done:
    opt.fit(simulate)

print(f"efficiency {opt.best_value_:.4f}, feasible: {opt.feasible_}")
print(*(f"{name} {value:.4f}" for name, value in opt.best_x_.items()), sep=", ")
print(ni.diagnostics.findings(opt))
ni.report(opt, "propeller.html")
print("Wrote propeller.html. To see a study while it runs: nioptim watch propeller.db")
