"""Experiments on a rig: the driver protocol, the runner, and a simulation of the paper's three carts."""

from imc.rig.simulated import SimulatedRig

__all__ = ["SimulatedRig"]
