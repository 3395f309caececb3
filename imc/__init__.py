"""Periodic control of plants with delay, by internal model control.

The method is that of Yüksel, Vyhlídal, Bušek, Hromčík and Niculescu (2025), doi:10.1016/j.jsv.2025.118959. The names
here are the public interface; each loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from imc.common.signals import sawtooth as sawtooth
    from imc.common.signals import square_wave as square_wave
    from imc.common.signals import step as step
    from imc.controller.check_file import write_checks as write_checks
    from imc.controller.controller import Controller as Controller
    from imc.controller.controller_file import load as load
    from imc.controller.controller_file import save as save
    from imc.controller.designing import design as design
    from imc.controller.results import Rejection as Rejection
    from imc.controller.results import Robustness as Robustness
    from imc.identification.fourier import Harmonics as Harmonics
    from imc.identification.fourier import harmonics as harmonics
    from imc.identification.plant import Identification as Identification
    from imc.identification.plant import identify as identify
    from imc.logs.log import Log as Log
    from imc.logs.reading import read_log as read_log
    from imc.rig.driver import Driver as Driver
    from imc.rig.driver import Limits as Limits
    from imc.rig.driver import driver_names as driver_names
    from imc.rig.driver import make_driver as make_driver
    from imc.rig.runner import Experiment as Experiment
    from imc.rig.runner import ExperimentStopped as ExperimentStopped
    from imc.rig.runner import run_experiment as run_experiment
    from imc.rig.simulated import SimulatedRig as SimulatedRig
    from imc.sampled.c_export import CExport as CExport
    from imc.sampled.controller import SampledController as SampledController
    from imc.sampled.controller import load_sampled as load_sampled
    from imc.simulation.simulator import Simulation as Simulation
    from imc.simulation.simulator import simulate as simulate

# No module may share its name with an export: importing it would replace the export.
_EXPORTS = {
    "controller.controller": "Controller",
    "controller.designing": "design",
    "controller.results": "Rejection Robustness",
    "controller.controller_file": "load save",
    "sampled.c_export": "CExport",
    "sampled.controller": "SampledController load_sampled",
    "simulation.simulator": "Simulation simulate",
    "logs.log": "Log",
    "logs.reading": "read_log",
    "identification.plant": "Identification identify",
    "identification.fourier": "Harmonics harmonics",
    "common.signals": "sawtooth square_wave step",
    "rig.driver": "Driver Limits driver_names make_driver",
    "rig.simulated": "SimulatedRig",
    "rig.runner": "Experiment ExperimentStopped run_experiment",
    "controller.check_file": "write_checks",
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
