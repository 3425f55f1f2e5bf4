"""The block library. Generic blocks have the ports u and y, and the state x."""

from rgblocks.blocks.arithmetic import Function, Gain, LookupTable, Polynomial, Product, Sum
from rgblocks.blocks.controllers import PID, DynamicInversion, SetpointPID, StateFeedback, lqr
from rgblocks.blocks.delays import TransportDelay, UnitDelay, ZeroOrderHold
from rgblocks.blocks.disturbances import Disturbance, Noise, PolytopeDisturbance
from rgblocks.blocks.estimators import IdealEstimator, WindowEstimator
from rgblocks.blocks.friction import CoulombFriction
from rgblocks.blocks.governors import CommandGovernor, ExtendedCommandGovernor, ReferenceGovernor
from rgblocks.blocks.imported import from_system
from rgblocks.blocks.integrator import Integrator
from rgblocks.blocks.linear import Derivative, LeadLag, StateSpace, TransferFunction
from rgblocks.blocks.nonlinear import ODE, DifferenceEquation
from rgblocks.blocks.nonlinear_system import NonlinearSystem
from rgblocks.blocks.observers import KalmanFilter, LuenbergerObserver
from rgblocks.blocks.plants import Aircraft, CartPole, StirredTank
from rgblocks.blocks.recorded import Recorded
from rgblocks.blocks.routing import Demux, Mux
from rgblocks.blocks.sources import Chirp, Constant, Pulse, Ramp, Sine, Step, TimeFunction
from rgblocks.blocks.stopping import Stop
from rgblocks.blocks.switching import DeadZone, Quantiser, RateLimiter, Relay, Saturation, Switch

__all__ = [
    "ODE",
    "PID",
    "Aircraft",
    "CartPole",
    "Chirp",
    "CommandGovernor",
    "Constant",
    "CoulombFriction",
    "DeadZone",
    "Demux",
    "Derivative",
    "DifferenceEquation",
    "Disturbance",
    "DynamicInversion",
    "ExtendedCommandGovernor",
    "Function",
    "Gain",
    "IdealEstimator",
    "Integrator",
    "KalmanFilter",
    "LeadLag",
    "LookupTable",
    "LuenbergerObserver",
    "Mux",
    "Noise",
    "NonlinearSystem",
    "Polynomial",
    "PolytopeDisturbance",
    "Product",
    "Pulse",
    "Quantiser",
    "Ramp",
    "RateLimiter",
    "Recorded",
    "ReferenceGovernor",
    "Relay",
    "Saturation",
    "SetpointPID",
    "Sine",
    "StateFeedback",
    "StateSpace",
    "Step",
    "StirredTank",
    "Stop",
    "Sum",
    "Switch",
    "TimeFunction",
    "TransferFunction",
    "TransportDelay",
    "UnitDelay",
    "WindowEstimator",
    "ZeroOrderHold",
    "from_system",
    "lqr",
]
