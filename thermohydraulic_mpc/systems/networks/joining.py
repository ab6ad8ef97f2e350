"""Joining pipes in series into one with the same volume, heat loss and pressure drop."""

import math
from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean

from thermohydraulic_mpc.components.correlations import friction_over_laminar
from thermohydraulic_mpc.components.fluid import Fluid
from thermohydraulic_mpc.systems.networks.heat_loss import USUAL, loss_coefficient
from thermohydraulic_mpc.systems.networks.pipe_graph import PipeGraph
from thermohydraulic_mpc.systems.networks.tables import Row

# In m/s, in the narrowest of the pipes. At this flow the friction is matched exactly.
MATCHED_SPEED = 0.5
# Each leaves less than a fifth of the error in the diameter.
MATCHING_ITERATIONS = 15


def join_in_series(graph: PipeGraph, fluid: Fluid) -> None:
    """Each run of pipes becomes one under the name of its first, and its inner nodes go."""
    passages = _passages(graph)
    joined: dict[str, Row] = {}
    done: set[str] = set()
    gone: set[str] = set()
    for name in graph.pipes:
        if name in done:
            continue
        run, nodes = _run_through(name, graph, passages)
        done.update(run)
        if len(run) == 1 or graph.site[nodes[0]] == graph.site[nodes[-1]]:
            joined.update((member, graph.pipes[member]) for member in run)
            continue
        pipe = _equivalent([graph.pipes[member] for member in run], fluid)
        joined[run[0]] = {**pipe, "from": nodes[0], "to": nodes[-1]}
        gone.update(graph.site[node] for node in nodes[1:-1])
    graph.pipes = joined
    graph.site = {name: site for name, site in graph.site.items() if site not in gone}


def _passages(graph: PipeGraph) -> dict[str, list[str]]:
    """The sites at which one pipe merely goes on as another, each with the two."""
    meeting = defaultdict(list)
    for name, pipe in graph.pipes.items():
        for end in ("from", "to"):
            meeting[graph.site[pipe[end]]].append(name)
    passages = {}
    for site, names in meeting.items():
        if len(set(names)) != 2 or len(names) != 2 or site in graph.terminals:
            continue
        # The pressure is lowest at a summit, and is watched there.
        around = [graph.height(_far_end(graph.pipes[name], site, graph)) for name in names]
        is_summit = graph.height(site) >= max(around) and graph.height(site) > min(around)
        if not is_summit:
            passages[site] = names
    return passages


def _far_end(pipe: Row, site: str, graph: PipeGraph) -> str:
    return str(pipe["to"] if graph.site[pipe["from"]] == site else pipe["from"])


def _run_through(
    name: str, graph: PipeGraph, passages: Mapping[str, list[str]]
) -> tuple[list[str], list[str]]:
    """The pipes in series with this one and their nodes, from the end nearer to the plant."""
    run, nodes = [name], [graph.pipes[name]["from"], graph.pipes[name]["to"]]
    for _ in range(2):
        while (site := graph.site[nodes[-1]]) in passages:
            run.append(next(other for other in passages[site] if other != run[-1]))
            nodes.append(_far_end(graph.pipes[run[-1]], site, graph))
        run.reverse()
        nodes.reverse()
    if graph.rank(nodes[0]) > graph.rank(nodes[-1]):
        return run[::-1], nodes[::-1]
    return run, nodes


def _equivalent(pipes: list[Row], fluid: Fluid) -> Row:
    """Volume and friction decide its length and diameter. `laid_length` is the true length.

    Its `in_air` is the share of its loss coefficient that leads to the air.
    """
    laid = [pipe for pipe in pipes if pipe["length"]]
    narrowest = min(laid or pipes, key=lambda pipe: pipe["inner_diameter"])
    diameter, roughness = narrowest["inner_diameter"], _roughness(narrowest)
    joined = {"place": pipes[0]["place"], "roughness": roughness, "length": 0.0}
    if laid:
        length, diameter, roughness = _matched_size(laid, diameter, fluid)
        conductance = sum(map(_conductance, laid))
        to_air = sum(_conductance(pipe) for pipe in laid if pipe.get("in_air"))
        joined.update(
            length=length,
            roughness=roughness,
            laid_length=sum(pipe["length"] for pipe in laid),
            in_air=to_air / conductance if conductance else 0.0,
            loss_coefficient=conductance / length,
            wall_heat_capacity=sum(p.get("wall_heat_capacity", 0) * p["length"] for p in laid)
            / length,
        )
    if flows := [pipe["nominal_mass_flow"] for pipe in pipes if "nominal_mass_flow" in pipe]:
        joined["nominal_mass_flow"] = min(flows)
    # A velocity head goes with the inverse fourth power of the diameter.
    fitted = (pipe for pipe in pipes if pipe.get("minor_loss"))
    minor = sum(pipe["minor_loss"] * (diameter / pipe["inner_diameter"]) ** 4 for pipe in fitted)
    return {**joined, "inner_diameter": diameter, "minor_loss": minor}


def _conductance(pipe: Row) -> float:
    return float(loss_coefficient(pipe) * pipe["length"])


def _roughness(pipe: Row) -> float:
    return float(pipe.get("roughness", USUAL["roughness"]))


def _matched_size(pipes: list[Row], narrowest: float, fluid: Fluid) -> tuple[float, float, float]:
    """The length L, diameter d and roughness k that keep the sums of L d² and of L f Re / d⁴.

    How Darcy's factor f changes with the flow depends on Re k / d, which goes with k / d². That is
    kept at its mean, weighted by friction, so that the match holds at other flows too.
    """
    reynolds_times_diameter = fluid.density * MATCHED_SPEED * narrowest**2 / fluid.viscosity

    def friction_per_length(diameter: float, roughness: float) -> float:
        reynolds = reynolds_times_diameter / diameter
        return float(friction_over_laminar(reynolds**2, roughness / diameter) / diameter**4)

    volume = sum(pipe["length"] * pipe["inner_diameter"] ** 2 for pipe in pipes)
    frictions = [
        pipe["length"] * friction_per_length(pipe["inner_diameter"], _roughness(pipe))
        for pipe in pipes
    ]
    roughness_per_area = fmean(
        [_roughness(pipe) / pipe["inner_diameter"] ** 2 for pipe in pipes], frictions
    )
    diameter, friction = narrowest, sum(frictions)
    for _ in range(MATCHING_ITERATIONS):
        roughness = roughness_per_area * diameter**2
        found = volume / diameter**2 * friction_per_length(diameter, roughness)
        # At a given volume, turbulent friction goes with about the inverse seventh power.
        diameter *= (found / friction) ** (1 / 7)
        if math.isclose(found, friction, rel_tol=1e-10):
            break
    return volume / diameter**2, diameter, roughness_per_area * diameter**2
