"""A heated room as an FMU, which is built when a test asks for it."""

import subprocess
import sys

CAPACITY, CONDUCTANCE = 2e7, 200.0
# It declares some units, works in none of SI, and fails on request.
SOURCE = """
import math
from {package} import {real} as Real, Boolean, Fmi{version}Slave
from {package} import Fmi{version}Causality as Causality, Fmi{version}Variability as Variability


class Room{version}(Fmi{version}Slave):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.time = 0.0
        self.Q, self.T_out, self.T, self.P, self.UA, self.fail_at = 0.0, 0.0, 20.0, 0.0, 0.2, 1e30
        self.enabled = True
        if {version} == 3:
            self.register_variable(Real("time", causality=Causality.independent))
        for name in ("Q", "T_out"):
            self.register_variable(Real(name, causality=Causality.input))
        for name in ("T", "P"):
            self.register_variable(Real(name, causality=Causality.output))
        fixed = dict(causality=Causality.parameter, variability=Variability.fixed)
        for name in ("UA", "fail_at"):
            self.register_variable(Real(name, **fixed))
        self.register_variable(
            Boolean("enabled", causality=Causality.input, variability=Variability.discrete)
        )

    def to_xml(self, model_options={{}}):
        root = super().to_xml(model_options)
        for variable in root.find("ModelVariables"):
            if unit := dict(Q="kW", T="degC", P="kW").get(variable.get("name")):
                (variable[0] if {version} == 2 else variable).set("unit", unit)
        return root

    def do_step(self, now, length):
        heat = self.Q * self.enabled
        self.P, steady = heat / 3, self.T_out + heat / self.UA
        self.T = steady + (self.T - steady) * math.exp(-length * self.UA / 2e4)
        return now < self.fail_at
"""
INPUTS = {"heat_pump.heat": "Q", "air_temperature": {"variable": "T_out", "unit": "degC"}}
OUTPUTS = {"zone.temperature": "T", "electric_power": "P"}


def build_room(folder, version=2):
    package, real = ("pythonfmu", "Real") if version == 2 else ("pythonfmu3", "Float64")
    script = folder / f"room{version}.py"
    script.write_text(SOURCE.format(package=package, real=real, version=version))
    # In a process of its own, as the builder changes the import path.
    command = [sys.executable, "-m", package, "build", "-f", script, "-d", folder]
    subprocess.run(command, check=True, capture_output=True)
    return folder / f"Room{version}.fmu"
