"""Everything public that is slow to import. The package offers it under its own name."""

from thermohydraulic_mpc.cases import EXAMPLES
from thermohydraulic_mpc.cases.case import Case
from thermohydraulic_mpc.cases.running import run_case
from thermohydraulic_mpc.cases.sweeps.sweeping import sweep
from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.components.base.discretization import discretize
from thermohydraulic_mpc.components.base.ports import backward_flow, forward_flow
from thermohydraulic_mpc.components.boiler import Boiler
from thermohydraulic_mpc.components.check_valve import CheckValve
from thermohydraulic_mpc.components.combined_heat_and_power import CombinedHeatAndPower
from thermohydraulic_mpc.components.conduction import Conduction
from thermohydraulic_mpc.components.consumer import Consumer
from thermohydraulic_mpc.components.electric_boiler import ElectricBoiler
from thermohydraulic_mpc.components.fluid import GLYCOL, HOT_WATER, WATER, Fluid
from thermohydraulic_mpc.components.heat_exchanger import HeatExchanger
from thermohydraulic_mpc.components.heat_pump import Chiller, HeatPump
from thermohydraulic_mpc.components.heater import ElectricHeater
from thermohydraulic_mpc.components.hot_water_tank import HotWaterTank
from thermohydraulic_mpc.components.idaes_adapter import IdaesAdapter
from thermohydraulic_mpc.components.junction import Junction, Mixer, Splitter
from thermohydraulic_mpc.components.meter import Meter
from thermohydraulic_mpc.components.mixing_valve import MixingValve
from thermohydraulic_mpc.components.performance_table import PerformanceTable
from thermohydraulic_mpc.components.pipe import Pipe
from thermohydraulic_mpc.components.pump import Pump
from thermohydraulic_mpc.components.radiator import Radiator
from thermohydraulic_mpc.components.sink import Sink
from thermohydraulic_mpc.components.solid_volume import SoilVolume, SolidVolume
from thermohydraulic_mpc.components.source import Source
from thermohydraulic_mpc.components.tank import StorageTank
from thermohydraulic_mpc.components.tariff import Tariff
from thermohydraulic_mpc.components.temperature_boundary import TemperatureBoundary
from thermohydraulic_mpc.components.valve import Valve
from thermohydraulic_mpc.components.wall import Wall
from thermohydraulic_mpc.components.waste_heat import WasteHeat
from thermohydraulic_mpc.components.water_volume import WaterVolume
from thermohydraulic_mpc.components.window import Window
from thermohydraulic_mpc.components.zone import Zone
from thermohydraulic_mpc.control.bilinear import BilinearForm, bilinear_form
from thermohydraulic_mpc.control.closed_loop import closed_loop
from thermohydraulic_mpc.control.controller import Controller
from thermohydraulic_mpc.control.demand.forecaster import DemandForecaster
from thermohydraulic_mpc.control.explaining.explanation import Explanation
from thermohydraulic_mpc.control.fixed_flows import fix_flows
from thermohydraulic_mpc.control.loop.run import Run
from thermohydraulic_mpc.control.plan import Plan
from thermohydraulic_mpc.control.planning.planner import fix_start, solve
from thermohydraulic_mpc.control.settings import Settings
from thermohydraulic_mpc.dynamics.costs import total_cost
from thermohydraulic_mpc.report.convergence import plot_convergence
from thermohydraulic_mpc.report.maps import plot_map
from thermohydraulic_mpc.report.time_plots import plot_costs, plot_run
from thermohydraulic_mpc.series.reading import read_series
from thermohydraulic_mpc.simulation.external.energyplus_plant import EnergyPlusPlant
from thermohydraulic_mpc.simulation.external.fmu_plant import FmuPlant
from thermohydraulic_mpc.simulation.external.pandapipes_plant import PandapipesPlant
from thermohydraulic_mpc.simulation.fitting.estimation import fit
from thermohydraulic_mpc.simulation.fitting.result import Fit
from thermohydraulic_mpc.simulation.marching import simulate
from thermohydraulic_mpc.simulation.plant import Plant
from thermohydraulic_mpc.simulation.protocol import AnyPlant
from thermohydraulic_mpc.simulation.violation import Violation
from thermohydraulic_mpc.systems.buildings.building import Building
from thermohydraulic_mpc.systems.buildings.disinfection import weekly_disinfection
from thermohydraulic_mpc.systems.floor_heating import FloorHeating
from thermohydraulic_mpc.systems.networks.district_heating import DistrictHeating
from thermohydraulic_mpc.systems.networks.pandapipes_network import PandapipesNetwork
from thermohydraulic_mpc.systems.networks.supply_plant import SupplyPlant
from thermohydraulic_mpc.systems.underground_heating import UndergroundHeating
from thermohydraulic_mpc.views.diagram import Diagram, diagram
from thermohydraulic_mpc.views.table import describe

__all__ = [
    "AnyPlant",
    "BilinearForm",
    "Boiler",
    "Building",
    "Case",
    "CheckValve",
    "Chiller",
    "CombinedHeatAndPower",
    "Component",
    "Conduction",
    "Consumer",
    "Controller",
    "DemandForecaster",
    "Diagram",
    "DistrictHeating",
    "EXAMPLES",
    "ElectricBoiler",
    "ElectricHeater",
    "EnergyPlusPlant",
    "Explanation",
    "Fit",
    "FloorHeating",
    "Fluid",
    "FmuPlant",
    "GLYCOL",
    "HOT_WATER",
    "HeatExchanger",
    "HeatPump",
    "HotWaterTank",
    "IdaesAdapter",
    "Junction",
    "Meter",
    "Mixer",
    "MixingValve",
    "PandapipesNetwork",
    "PandapipesPlant",
    "PerformanceTable",
    "Pipe",
    "Plan",
    "Plant",
    "Pump",
    "Radiator",
    "Run",
    "Settings",
    "Sink",
    "SoilVolume",
    "SolidVolume",
    "Source",
    "Splitter",
    "StorageTank",
    "SupplyPlant",
    "Tariff",
    "TemperatureBoundary",
    "UndergroundHeating",
    "Valve",
    "Violation",
    "WATER",
    "Wall",
    "WasteHeat",
    "WaterVolume",
    "Window",
    "Zone",
    "backward_flow",
    "bilinear_form",
    "closed_loop",
    "describe",
    "diagram",
    "discretize",
    "fit",
    "fix_flows",
    "fix_start",
    "forward_flow",
    "plot_convergence",
    "plot_costs",
    "plot_map",
    "plot_run",
    "read_series",
    "run_case",
    "simulate",
    "solve",
    "sweep",
    "total_cost",
    "weekly_disinfection",
]
