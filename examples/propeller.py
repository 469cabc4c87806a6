"""Optimise the ship propeller of Mirjalili (2015), and draw its blade. Needs the plot extra."""

import matplotlib.pyplot as plt

import nioptim as ni

propeller = ni.problems.get("propeller", blades=5)
opt = ni.Auto(max_evals=96, population_size=8, verbose=1, random_state=0).fit(propeller)
print(f"efficiency {opt.best_value_:.4f}, feasible: {opt.feasible_}")

blade = propeller.analyze(opt.best_x_)
figure, (outline, limits, progress) = plt.subplots(1, 3, figsize=(11, 4), layout="constrained")
for name, colour in (("chord", "goldenrod"), ("thickness", "saddlebrown")):
    half = blade[name]  # a length over the diameter is half that length over the radius
    outline.fill_betweenx(blade["radius"], -half, half, color=colour, label=name)
outline.set(
    xlabel="length / tip radius", ylabel="radius / tip radius", aspect="equal", xlim=(-0.5, 0.5)
)
outline.legend()
for name in ("cavitation", "stress"):
    limits.plot(blade[name], blade["radius"], label=name)
limits.set(xlabel="share of the limit", xlim=(0, 1.05))
limits.legend()
ni.plot.convergence(opt, ax=progress).set_ylabel("efficiency")
figure.savefig("propeller.png", dpi=90)
print("Wrote propeller.png")
