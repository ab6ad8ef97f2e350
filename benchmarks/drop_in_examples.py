"""Examples from the Pyomo and IDAES packages, each of which asks for Ipopt by name.

Each imports what it needs, as importing all of it takes longer than the tests' selection runs.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import pyomo.environ as pyo


def contrib(module: str) -> Any:
    return import_module(f"pyomo.contrib.{module}")


def solve(model: Any, solver: str = "ipopt", **keywords: Any) -> None:
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model, **keywords))


def solver_tests() -> None:
    """The linear and quadratic models on which Pyomo tests its solver interfaces."""
    from pyomo.solvers.tests.models.base import all_models

    for name in ("LP_block", "LP_duals_minimize", "LP_duals_maximize", "QP_simple", "QCP_simple"):
        case = all_models(name)()
        case.generate_model()
        solve(case.model)


def curve_estimation() -> None:
    contrib("parmest.examples.rooney_biegler.parameter_estimation_example").main()


def reactor_design() -> None:
    contrib("parmest.examples.reactor_design.reactor_design").main()


def design_of_experiments() -> None:
    contrib("doe.examples.rooney_biegler_doe_example").run_rooney_biegler_doe()


def sensitivity_models() -> None:
    solve(contrib("sensitivity_toolbox.examples.parameter").create_model())
    feedback = contrib("sensitivity_toolbox.examples.feedbackController")
    model = feedback.create_model()
    feedback.initialize_model(model, 100)
    solve(model)


def hiv_transmission() -> None:
    example = contrib("sensitivity_toolbox.examples.HIV_Transmission")
    model = example.create_model()
    example.initialize_model(model, 10, 5, 1)
    solve(model)


def consistent_start() -> None:
    from pyomo.dae.initialization import solve_consistent_initial_conditions
    from pyomo.dae.tests.test_initialization import make_model

    model = make_model()
    solve_consistent_initial_conditions(model, model.time, pyo.SolverFactory("ipopt"))


def connected_components() -> None:
    model = contrib("incidence_analysis.tests.models_for_testing").make_dynamic_model(nfe=5)
    model.height[0].fix(1)
    model.flow_in.fix(2)
    contrib("incidence_analysis").solve_strongly_connected_components(
        model, solver=pyo.SolverFactory("ipopt"), use_calc_var=False
    )


def predictive_control() -> None:
    example = contrib("mpc.examples.cstr.run_mpc")
    start, goal = (
        example.get_steady_state_data(contrib("mpc").ScalarData({"flow_in[*]": flow}))
        for flow in (0.3, 1.2)
    )
    example.run_cstr_mpc(start, goal, simulation_steps=3)


def trust_region() -> None:
    for example in ("example1", "example2"):
        contrib(f"trustregion.examples.{example}").main()


def multistart() -> None:
    np.random.seed(0)  # noqa: NPY002, as the tool draws from NumPy's global generator.
    model = contrib("multistart.tests.test_multi").build_model()
    solve(model, "multistart", iterations=5)


def outer_approximation() -> None:
    model = contrib("mindtpy.tests.eight_process_problem").EightProcessFlowsheet(convex=True)
    pyo.SolverFactory("mindtpy").solve(model, strategy="OA", mip_solver="appsi_highs")
    # The known optimum. With either route the search ends before it has proved this.
    assert abs(pyo.value(model.objective) - 68.0097) < 1e-3


def enumeration() -> None:
    model = import_module("pyomo.gdp.tests.models").twoDisj_twoCircles_easy()
    solve(model, "gdpopt.enumerate", mip_solver="highs")


def demo_flowsheet() -> None:
    from idaes.models.flowsheets import demo_flowsheet as demo

    model = demo.build_flowsheet()
    for step in (demo.set_scaling, demo.set_dof, demo.initialize_flowsheet, demo.solve_flowsheet):
        step(model)
    # The value in IDAES's own test of this flowsheet.
    assert abs(pyo.value(model.fs.F03.vap_outlet.flow_mol[0]) - 1.367) < 1e-3
    # The feeds are nearly pure, so their phases are the first to go astray. From Ipopt 3.14.19.
    for feed, vapour in ((model.fs.M01.inlet_1_state, 1.0), (model.fs.M01.inlet_2_state, -0.183)):
        assert abs(feed[0].flow_mol_phase["Vap"].value - vapour) < 1e-2


def reactor(kind: str) -> Any:
    """IDAES's saponification in a CSTR or a PFR, with a feed of our own choice."""
    from idaes.core import FlowsheetBlock
    from idaes.models import unit_models
    from idaes.models.properties.examples import saponification_reactions, saponification_thermo

    model = pyo.ConcreteModel()
    model.fs = fs = FlowsheetBlock(dynamic=False)
    fs.liquid = saponification_thermo.SaponificationParameterBlock()
    fs.reactions = saponification_reactions.SaponificationReactionParameterBlock(
        property_package=fs.liquid
    )
    fs.unit = unit = getattr(unit_models, kind)(
        property_package=fs.liquid, reaction_package=fs.reactions, has_heat_of_reaction=True
    )
    unit.inlet.flow_vol.fix(2e-3)
    unit.inlet.temperature.fix(300)
    unit.inlet.pressure.fix(1e5)
    feed = {"H2O": 55388, "NaOH": 80, "EthylAcetate": 60, "SodiumAcetate": 1, "Ethanol": 1}
    for species, concentration in feed.items():
        unit.inlet.conc_mol_comp[0, species].fix(concentration)
    if kind == "CSTR":
        unit.volume.fix(2e-3)
    else:
        unit.length.fix(0.5)
        unit.area.fix(4e-3)
    return model


def stirred_tank() -> None:
    """Initialised block by block, and then given the volume that a yield is worth."""
    from idaes.core.initialization import BlockTriangularizationInitializer

    model = reactor("CSTR")
    unit = model.fs.unit
    BlockTriangularizationInitializer(constraint_tolerance=1e-4).initialize(unit)
    unit.volume.unfix()
    unit.volume.setlb(1e-4)
    ethanol = unit.outlet.conc_mol_comp[0, "Ethanol"]
    model.profit = pyo.Objective(expr=ethanol - 1e3 * unit.volume[0], sense=pyo.maximize)
    solve(model)


def plug_flow() -> None:
    model = reactor("PFR")
    model.fs.unit.initialize()
    solve(model)


def flash() -> None:
    """Benzene and toluene, with the unit's own initialiser."""
    from idaes.core import FlowsheetBlock
    from idaes.models.properties.modular_properties import GenericParameterBlock
    from idaes.models.properties.modular_properties.examples.BT_ideal import configuration
    from idaes.models.unit_models import Flash

    model = pyo.ConcreteModel()
    model.fs = fs = FlowsheetBlock(dynamic=False)
    fs.mixture = GenericParameterBlock(**configuration)
    fs.unit = unit = Flash(property_package=fs.mixture)
    unit.inlet.flow_mol.fix(2)
    unit.inlet.temperature.fix(369)
    unit.inlet.pressure.fix(101325)
    unit.inlet.mole_frac_comp[0, "benzene"].fix(0.45)
    unit.inlet.mole_frac_comp[0, "toluene"].fix(0.55)
    unit.heat_duty.fix(5e3)
    unit.deltaP.fix(0)
    unit.default_initializer().initialize(unit)
    solve(model)


EXAMPLES: dict[str, Callable[[], Any]] = {
    "Pyomo's LPs and QPs for solvers": solver_tests,
    "parmest: Rooney and Biegler": curve_estimation,
    "parmest: reactor design": reactor_design,
    "doe: Rooney and Biegler": design_of_experiments,
    "sensitivity_toolbox: two models": sensitivity_models,
    "sensitivity_toolbox: HIV": hiv_transmission,
    "dae: consistent start": consistent_start,
    "incidence_analysis: tank": connected_components,
    "mpc: stirred tank": predictive_control,
    "trustregion: two examples": trust_region,
    "multistart": multistart,
    "mindtpy: eight processes": outer_approximation,
    "gdpopt: two circles": enumeration,
    "IDAES: demo flowsheet": demo_flowsheet,
    "IDAES: stirred tank": stirred_tank,
    "IDAES: plug flow": plug_flow,
    "IDAES: flash": flash,
}
