"""Periodic control of stable plants with delay, by internal model control.

The method is that of Yüksel, Vyhlídal, Bušek, Hromčík and Niculescu (2025), doi:10.1016/j.jsv.2025.118959. The names
here are the public interface; each loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from imc.checks import write_checks as write_checks
    from imc.controller import Controller as Controller
    from imc.files import load as load
    from imc.files import save as save
    from imc.fourier import Harmonics as Harmonics
    from imc.fourier import harmonics as harmonics
    from imc.identification import Identification as Identification
    from imc.identification import identify as identify
    from imc.log_reading import read_log as read_log
    from imc.logs import Log as Log
    from imc.results import Rejection as Rejection
    from imc.results import Robustness as Robustness
    from imc.rig.driver import Driver as Driver
    from imc.rig.driver import Limits as Limits
    from imc.rig.driver import driver_names as driver_names
    from imc.rig.driver import make_driver as make_driver
    from imc.rig.runner import Experiment as Experiment
    from imc.rig.runner import ExperimentStopped as ExperimentStopped
    from imc.rig.runner import run_experiment as run_experiment
    from imc.rig.simulated import SimulatedRig as SimulatedRig
    from imc.sampling import SampledController as SampledController
    from imc.sampling import load_sampled as load_sampled
    from imc.signals import sawtooth as sawtooth
    from imc.signals import square_wave as square_wave
    from imc.signals import step as step
    from imc.simulation import Simulation as Simulation
    from imc.simulation import simulate as simulate
    from imc.synthesis import design as design

# No module may share its name with an export: importing it would replace the export.
_EXPORTS = {
    "controller": "Controller",
    "synthesis": "design",
    "results": "Rejection Robustness",
    "files": "load save",
    "sampling": "SampledController load_sampled",
    "simulation": "Simulation simulate",
    "logs": "Log",
    "log_reading": "read_log",
    "identification": "Identification identify",
    "fourier": "Harmonics harmonics",
    "signals": "sawtooth square_wave step",
    "rig.driver": "Driver Limits driver_names make_driver",
    "rig.simulated": "SimulatedRig",
    "rig.runner": "Experiment ExperimentStopped run_experiment",
    "checks": "write_checks",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = sorted(_HOMES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'imc' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"imc.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return list(_HOMES)
