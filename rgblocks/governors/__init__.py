"""The on-line update laws. `Model.governor()` gives one for use in any control loop."""

from rgblocks.governors.base import Design, Governor
from rgblocks.governors.command import CommandGovernor
from rgblocks.governors.prediction import Prediction
from rgblocks.governors.scalar import ScalarGovernor

__all__ = ["CommandGovernor", "Design", "Governor", "Prediction", "ScalarGovernor"]
