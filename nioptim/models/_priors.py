"""The priors of a Gaussian process's hyperparameters, for each use that it has."""

from typing import NamedTuple

Normal = tuple[float, float]  # a mean and a standard deviation


class Priors(NamedTuple):
    """Variances are logarithms, and relative to that of the trend's linear term.

    The defaults suit the results around one point, along the variables' own axes.
    """

    products: Normal = (-1, 2.5)  # the variance of the trend's full quadratic
    squares: Normal = (-1, 2.5)  # the variance of its terms in one variable
    bowl: Normal = (-2, 2.5)  # the variance of its round term
    roughness: Normal = (-2, 4)  # the variance of the Matern term
    range: Normal = (0.3, 0.7)  # the logarithm of the Matern term's length scale
    noise: Normal = (-16, 6)
    remote_noise: Normal = (-10, 6)  # the noise that is added for each unit of remoteness
    power: Normal = (0.5, 0.5)  # the power to which positive variables are raised
    lengths: Normal = (0, 0.8)  # the logarithm of each variable's own length scale


LOCAL = Priors()
# Once the axes are turned along a valley, the objective is nearly a round quadratic.
TURNED = Priors(products=(0.5, 2.5), squares=(0, 2.5), roughness=(-4, 4), lengths=(0, 0.15))
# Over the whole cube, the Matern term does most of the work.
GLOBAL = Priors((-6, 2), (-1.5, 1), (-1.5, 1), (1, 1), (0.1, 0.7), (-10, 4.5), lengths=(0, 0.5))
# The points of a front crowd together, and under wide priors would make the model too sure.
PARETO = Priors((-12, 0.1), (-1.5, 0.3), (-1, 0.3), (1, 0.3), (0.3, 0.3), (-9, 4.5), power=(1, 0.1))
# Residuals are nearly linear near a fit.
RESIDUALS = Priors(
    (-5, 2), (-5, 2), (-10, 1), (-8, 2.5), (1.5, 0.5), (-22, 4), power=(1, 0.5), lengths=(0, 0.5)
)
# This replaces the prior of the noise where the user declares that there is some.
NOISY: Normal = (-2, 2.5)
