"""Heating loops put together at random from every kind of component."""

import numpy as np

import thermohydraulic_mpc as th
from tests.models import HOUR, PRICE, chain, conduct, empty, join

START = 300.0


class RandomLoop:
    """Pumps, generators and parallel branches in one closed loop, which warm a few zones.

    `size` scales the generators against the zones' loss at their lower limit: with much less
    than one, the limits cannot be kept.
    """

    def __init__(self, seed, steps=4, size=3.0):
        self._random = random = np.random.default_rng(seed)
        self.model = m = empty(steps * HOUR)
        self._fluid = [th.WATER, th.HOT_WATER, th.GLYCOL][random.integers(3)]
        self.generators, self.losses, self.consumers = [], [], []
        self.zones = [self._zone() for _ in range(random.integers(1, 3))]
        self._need = sum(zone.loss_conductance.value for zone in self.zones) * 22
        self._flow = self._need / (4200 * random.uniform(3, 8))
        count = random.integers(1, 3)
        self.capacity = size * self._need / count
        heating = [self._generator(self.capacity) for _ in range(count)]
        stages = [self._pumps(), *heating, self._parallel([self._emitter(z) for z in self.zones])]
        if random.random() < 0.3:
            stages.insert(1 + count, self._tank())
        for (_, outlet), (inlet, _) in zip(stages, [*stages[1:], stages[0]], strict=True):
            join(m, outlet, inlet)
        loads = [part for part in self.parts() if part.component("electric_power") is not None]
        m.meter = th.Meter(time=m.time, loads=loads, price=PRICE)
        self.prices = PRICE * random.uniform(0.2, 2, steps)

    def parts(self):
        return [b for b in self.model.component_map().values() if isinstance(b, th.Component)]

    def _add(self, kind, **arguments):
        m = self.model
        part = kind(time=m.time, **arguments)
        m.add_component(f"{kind.__name__.lower()}_{len(m.component_map())}", part)
        return part

    def _series(self, *parts):
        chain(self.model, *parts)
        return parts[0].inlet, parts[-1].outlet

    def _parallel(self, branches):
        if len(branches) == 1:
            return branches[0]
        split = self._add(th.Splitter, outlets=len(branches))
        mix = self._add(th.Mixer, inlets=len(branches))
        for (inlet, outlet), start, end in zip(branches, split.outlets, mix.inlets, strict=True):
            join(self.model, start, inlet)
            join(self.model, outlet, end)
        return split.inlet, mix.outlet

    def _zone(self):
        loss = self._random.uniform(80, 300)
        zone = self._add(
            th.Zone,
            heat_capacity=loss * HOUR * self._random.uniform(3, 8),
            loss_conductance=loss,
            air_temperature=271.0,
            min_temperature=293.0,
        )
        self.losses.append(zone)
        return zone

    def _pumps(self):
        flow, kind = self._flow, self._random.integers(4)
        curve = [(0, 9e4), (2 * flow, 2e4)]
        if kind == 3:
            lines = [
                (self._add(th.Pump, curve=curve), self._add(th.CheckValve, nominal_mass_flow=flow))
                for _ in range(2)
            ]
            return self._parallel([self._series(*line) for line in lines])
        options = [
            {"min_mass_flow": self._random.choice([0, flow / 10]), "max_mass_flow": 2 * flow},
            {"control": "pressure_rise", "max_pressure_rise": 9e4},
            {"curve": curve},
        ]
        return self._series(self._add(th.Pump, **options[kind]))

    def _generator(self, most):
        random = self._random
        kind = [th.ElectricHeater, th.Boiler, th.HeatPump][random.integers(3)]
        if kind is th.ElectricHeater:
            options = {"max_power": most, "max_temperature_lift": 40}
        else:
            options = {"max_heat": most, "max_temperature": 350.0}
            options["control"] = random.choice(["heat", "outlet_temperature"])
            options.update(
                {"fuel_price": PRICE} if kind is th.Boiler else {"ambient_temperature": 271}
            )
        self.generators.append(self._add(kind, **options))
        return self._series(self.generators[-1])

    def _tank(self):
        tank = self._add(th.StorageTank, volume=self._flow * 0.6, layers=2, loss_conductance=2)
        self.losses.append(tank)
        idle = self._add(th.Source, mass_flow=0.0, temperature=START)
        join(self.model, idle.outlet, tank.discharge_inlet)
        join(self.model, tank.discharge_outlet, self._add(th.Sink).inlet)
        return tank.charge_inlet, tank.charge_outlet

    def _emitter(self, zone):
        random = self._random
        flow = self._flow * zone.loss_conductance.value * 22 / self._need
        options = {"nominal_mass_flow": flow, "wall_heat_capacity": random.choice([0, 500])}
        if random.random() < 0.5:
            options["nominal_pressure_loss"] = 2e4
        pipe = self._add(
            th.Pipe,
            length=random.uniform(20, 60),
            inner_diameter=np.sqrt(flow / 600),
            cells=int(random.integers(1, 3)),
            fluid=self._fluid,
            **options,
        )
        for surface in pipe.surfaces:
            conductance = 1.5 * zone.loss_conductance.value / len(pipe.surfaces)
            conduct(self.model, surface, zone.heat, conductance)
        if random.random() < 0.5:
            return self._series(pipe)
        valve = self._add(th.Valve, nominal_mass_flow=flow, nominal_pressure_loss=5e3)
        return self._series(valve, pipe)

    def random_controls(self):
        """Any settings, often at an end of their range."""
        settings = {}
        for control in (control for part in self.parts() for control in part.controls):
            low, high = control[0].bounds if control[0].has_ub() else (280, 360)
            share = self._random.choice([0, 1, *self._random.random(2)])
            settings[control.name] = low + share * (high - low)
        return settings
