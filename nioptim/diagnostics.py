"""What a run's history shows: where it stands, what matters, how it moved, and how sure it is."""

from .analysis._diagnostics import InteractionNetwork, diversity, interaction_network
from .analysis._findings import Findings, findings
from .analysis._importance import importance
from .analysis._uncertainty import Uncertainty, uncertainty

__all__ = [
    "Findings",
    "InteractionNetwork",
    "Uncertainty",
    "diversity",
    "findings",
    "importance",
    "interaction_network",
    "uncertainty",
]
