"""Properties of heating loops that are assembled at random."""

import pytest

import thermohydraulic_mpc as th
from tests.assemblies import START, RandomLoop
from tests.models import HOUR


@pytest.mark.parametrize("seed", [*range(12), 46, 59, 67])
def test_heat_is_conserved_and_nothing_earns_whatever_the_controls(seed):
    loop = RandomLoop(seed)
    plant = th.Plant(loop.model, 900, START, order=1)
    for _ in range(12):
        before, state = plant.stored_heat, plant.step(loop.random_controls())
        heats = [state[f"{part.name}.heat"] for part in loop.generators]
        lost = sum(state[f"{part.name}.heat_loss"] for part in loop.losses)
        assert (plant.stored_heat - before) / 900 == pytest.approx(sum(heats) - lost, abs=1e-3)
        assert state.filter(regex="power$").min() > -1e-3
        assert all(-1e-3 < heat < loop.capacity + 1e-3 for heat in heats)


@pytest.mark.parametrize(
    ("seed", "size"), [(1, 3), (1, 0.3), (3, 3), (6, 0.3), (8, 3), (11, 0.3), (14, 3)]
)
def test_the_methods_agree_on_feasibility_and_their_plans_come_true(seed, size):
    for method in ("decomposition", "monolithic", "subgradient"):
        loop = RandomLoop(seed, size=size)
        controller = th.Controller(loop.model, 4, method=method, scout=False, restarts=0)
        plan = controller.step(294.0, {"meter.price": loop.prices})
        assert bool(plan.violations) == (size < 1), method
        plant, cost, worst = th.Plant(loop.model, HOUR, 294.0), 0.0, 0.0
        for price, (_, row) in zip(loop.prices, plan.trajectory.iterrows(), strict=True):
            plant.step(row[list(plan.controls)], {"meter.price": price})
            cost, worst = cost + plant.cost, max([worst, *(v.amount for v in plant.violations)])
        assert cost == pytest.approx(plan.cost, rel=1e-4), method
        planned = max((v.amount for v in plan.violations), default=0.0)
        assert worst == pytest.approx(planned, abs=1e-3), method
