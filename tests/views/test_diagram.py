import re
from itertools import combinations, pairwise
from xml.etree import ElementTree

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.network import Arc, Port

import thermohydraulic_mpc as th
from tests.models import FROST, empty, pitch
from thermohydraulic_mpc.dynamics.grid import deferred_grid
from thermohydraulic_mpc.views.graph import Graph
from thermohydraulic_mpc.views.layout.frames import Layout

SVG = "{http://www.w3.org/2000/svg}"


def drawn(block, **options):
    """By class of element, what each says to the pointer."""
    found = {}
    for group in ElementTree.fromstring(th.diagram(block, **options).svg).iter(f"{SVG}g"):
        found.setdefault(group.get("class"), []).append(group.findtext(f"{SVG}title"))
    return found


def loop(closed=True):
    m = empty()
    m.pump = th.Pump(time=m.time, max_mass_flow=1)
    m.pipe = th.Pipe(time=m.time, length=10, inner_diameter=0.02)
    m.link = th.Conduction(time=m.time, conductance=1)
    m.slab = th.SolidVolume(time=m.time, heat_capacity=1e6)
    m.feed = Arc(source=m.pump.outlet, destination=m.pipe.inlet)
    m.warm = Arc(source=m.pipe.surfaces[0], destination=m.link.start)
    m.cool = Arc(source=m.link.end, destination=m.slab.heat)
    if closed:
        m.drain = Arc(source=m.pipe.outlet, destination=m.pump.inlet)
    return m


def test_every_part_and_arc_is_drawn_once_also_after_discretising():
    m = loop()
    found = drawn(m)
    assert [title.split()[0] for title in found["box"]] == ["pump", "pipe", "link", "slab"]
    assert "Controls: pump.mass_flow" in found["box"][0]
    assert sorted(found["fluid"]) == [
        "drain: pipe.outlet → pump.inlet",
        "feed: pump.outlet → pipe.inlet",
    ]
    assert len(found["heat"]) == 2 and "not connected" not in th.diagram(m).svg
    th.discretize(m, 2)
    assert drawn(m) == found


def test_a_missing_or_wrong_arc_is_marked():
    m = loop(closed=False)
    assert re.findall(r"(\w+): not connected", th.diagram(m).svg) == ["inlet", "outlet"]
    m.other = th.Pump(time=m.time, max_mass_flow=1)
    m.wrong = Arc(source=m.pipe.outlet, destination=m.other.outlet)
    assert "Wrong: it joins two outlets" in drawn(m)["fluid"][-1]


def test_like_parts_share_a_box_and_depth_opens_them():
    system = pitch(2, 3).pitch
    folded, apart = drawn(system)["box"], drawn(system, fold=False)["box"]
    assert len(apart) == len(list(system.component_objects(pyo.Block, descend_into=False)))
    assert len(folded) < 20 and "24 × SoilVolume" in th.diagram(system).svg
    assert len(drawn(system, depth=0)["box"]) == 1
    assert any(title.startswith("pipe_1.cell_3 ") for title in drawn(system, depth=2)["box"])


def test_it_draws_plain_pyomo_blocks_and_keeps_their_names_as_text():
    m, name = pyo.ConcreteModel(), "<script>&$"
    for part in (name, "b"):
        m.add_component(part, block := pyo.Block())
        block.x = pyo.Var()
        block.port = Port(initialize={"x": block.x})
    m.arc = Arc(source=m.component(name).port, destination=m.b.port)
    assert name in drawn(m)["box"][0] and len(drawn(m)["other"]) == 1
    assert "<script" not in th.diagram(m)._repr_html_()


def random_assembly(seed):
    generator, m, parts = np.random.default_rng(seed), pyo.ConcreteModel(), []
    m.left, m.right = pyo.Block(), pyo.Block()
    m.left.inner = pyo.Block()
    for number in range(generator.integers(2, 12)):
        parts.append(part := pyo.Block())
        owner = (m, m.left, m.right, m.left.inner)[generator.integers(4)]
        owner.add_component("p" * generator.integers(1, 9) + str(number), part)
        part.x = pyo.Var()
        part.port = Port(initialize={("mass_flow", "heat_flow")[seed % 2]: part.x})
    for number in range(generator.integers(1, 16)):
        one, other = (parts[i].port for i in generator.integers(len(parts), size=2))
        m.add_component(f"arc_{number}", Arc(source=one, destination=other))
    return m


def overlap(one, other):
    return all(one[k] < other[k] + other[k + 2] and other[k] < one[k] + one[k + 2] for k in (0, 1))


def touches(point, box):
    return all(box[k] <= point[k] <= box[k] + box[k + 2] for k in (0, 1))


@pytest.mark.parametrize("seed", range(30))
def test_no_boxes_overlap_and_each_line_joins_its_boxes_around_all_others(seed):
    m = random_assembly(seed)
    graph = Graph(m, None, False)
    drawing = Layout(graph).drawing
    closed = [place for box, place in drawing.boxes.items() if not box.children]
    assert not any(overlap(*pair) for pair in combinations(closed, 2))
    assert len(drawing.paths) == len(list(m.component_objects(Arc)))
    for link, path in drawing.paths.items():
        assert touches(path[0], drawing.boxes[link.source])
        assert touches(path[-1], drawing.boxes[link.destination])
        for (x, y), (a, b) in pairwise(path):
            assert x == a or y == b
            line = min(x, a), min(y, b), abs(x - a), abs(y - b)
            assert not any(overlap(line, box) for box in closed)


def test_looking_at_a_controllers_model_leaves_it_compiled():
    m = pitch(1, 2, **FROST)
    controller = th.Controller(m.pitch, restarts=0)
    controller.step(279.0)
    time = controller.model.time
    page = m.pitch._repr_html_()
    assert "<svg" in page and "pump_1.mass_flow" in page
    assert deferred_grid(time) is not None


def test_saving_and_bad_arguments(tmp_path):
    picture = th.diagram(loop())
    picture.save(tmp_path / "loop.svg")
    assert (tmp_path / "loop.svg").read_text(encoding="utf-8") == picture.svg
    for call, message in (
        (lambda: picture.save(tmp_path / "loop.png"), "saved as SVG"),
        (lambda: th.diagram("model"), "takes one Pyomo Block"),
        (lambda: th.diagram(loop(), depth=-1), "whole number"),
    ):
        with pytest.raises(th.InputError, match=message):
            call()
