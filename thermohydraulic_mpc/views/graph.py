"""What a diagram shows: boxes within boxes, and the links between the innermost."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pyomo.core import Block
from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet

from thermohydraulic_mpc.components.base.component import Component
from thermohydraulic_mpc.indexing import blocks
from thermohydraulic_mpc.views.folding import families, family_name
from thermohydraulic_mpc.views.wiring import Joint, Medium, Wiring, lineage, ports_of

# The package of the parts that users take as they are, such as a Pipe with its cells.
CATALOGUE = Component.__module__.partition(".base.")[0]
# Without a depth, blocks are opened only while the diagram has about so many boxes.
MOST_IN_ALL = 60


class OpenPort(NamedTuple):
    """A port without an Arc. That is no fault in an IDAES unit, whose inlet may be fixed."""

    name: str
    is_fault: bool


@dataclass(eq=False)
class Box:
    """A block, or a family of like ones. If it has `children`, it is a frame around them."""

    name: str
    class_name: str
    members: list[str] = field(default_factory=list)
    controls: list[str] = field(default_factory=list)
    open_ports: list[OpenPort] = field(default_factory=list)
    is_outside: bool = False
    parent: "Box | None" = None
    children: list["Box"] = field(default_factory=list)

    def outwards(self) -> Iterator["Box"]:
        box: Box | None = self
        while box is not None:
            yield box
            box = box.parent


class NamedArc(NamedTuple):
    name: str
    source: str
    destination: str


@dataclass(eq=False)
class Link:
    """An Arc, or all like Arcs between two families."""

    source: Box
    destination: Box
    medium: Medium
    is_directed: bool
    fault: str
    arcs: list[NamedArc] = field(default_factory=list)


class Graph:
    """That of one block. The model is only read.

    Attributes:
        page: holds the block's box, and one for each block outside to which an Arc leads.
        links: in the order of their Arcs.
    """

    def __init__(self, root: BlockData, depth: int | None, fold: bool | None) -> None:
        self._fold, self._opens_all = fold, depth is not None
        self._depth: float = math.inf if depth is None else depth
        self._wiring = Wiring(root.model())
        self._paths = {id(root): ""}
        self._parts: dict[int, list[Any]] = {}
        inside = blocks(root)
        for block in inside[1:]:
            self._paths[id(block)] = f"{self._paths[id(block.parent_block())]}{block.local_name}."
        for block in reversed(inside[1:]):
            if self._is_part(block):
                self._parts.setdefault(id(block.parent_block()), []).insert(0, block)
        self._own_boxes: dict[int, Box] = {}
        self.page: Box
        self._add_root(root)
        if depth is None and (fitting := _fitting_depth(self.page.children[0])):
            self._depth = fitting
            self._add_root(root)
        if root is root.model() and not isinstance(root, Component) and self._opens(root, 0):
            # A frame around a whole model would say nothing.
            self.page = self.page.children[0]
        joints = [j for j in self._wiring.joints if any(map(self._is_inside, j.arc.ports))]
        self._add_neighbours(joints)
        self.links = self._links(joints)

    def _add_root(self, root: BlockData) -> None:
        self._box_of: dict[int, Box] = {}
        self.page = Box("", "")
        self._add([root], self.page, level=0)

    def _is_inside(self, port: Any) -> bool:
        return id(port.parent_block()) in self._paths

    def _is_part(self, block: Any) -> bool:
        """Some blocks are mere bookkeeping: an Arc's equations, a bill, a block for each time."""
        if isinstance(block, Component) or id(block) in self._parts or any(ports_of(block)):
            return True
        container = block.parent_component()
        sets = container.index_set().subsets() if container.is_indexed() else ()
        is_over_time = any(isinstance(one, ContinuousSet) for one in sets)
        is_expansion = id(block) in self._wiring.expansions
        return not (is_over_time or is_expansion or _is_whole(block.parent_block()))

    def _opens(self, block: Any, level: int) -> bool:
        if id(block) not in self._parts or level >= self._depth:
            return False
        if self._opens_all or level == 0:
            return True
        is_ready_made = type(block).__module__.rpartition(".")[0] == CATALOGUE
        is_wired = any(isinstance(b, Component) or any(ports_of(b)) for b in blocks(block)[1:])
        return is_wired and not is_ready_made

    def _add(self, family: list[Any], parent: Box, level: int) -> None:
        first = family[0]
        name = family_name([block.local_name for block in family])
        members = [self._paths[id(block)][:-1] or name for block in family]
        box = Box(name, _class_name(first), members, parent=parent)
        parent.children.append(box)
        inside = [block for member in family for block in blocks(member)]
        box.controls = [
            self._paths[id(block)] + control.local_name
            for block in inside
            if isinstance(block, Component)
            for control in block.controls
        ]
        if len(family) > 1 or not self._opens(first, level):
            self._box_of.update((id(block), box) for block in inside)
            box.open_ports = list(self._open_ports(first))
            return
        self._box_of[id(first)] = box
        for parts in families(self._parts[id(first)], self._fold, self._open_ports):
            self._add(parts, box, level + 1)
        for port in filter(self._wiring.is_open, ports_of(first)):
            self._box_at(port).open_ports.append(self._open_port(port, port.local_name))

    def _open_port(self, port: Any, name: str) -> OpenPort:
        return OpenPort(name, self._wiring.takes_one_arc(port))

    def _open_ports(self, part: Any) -> tuple[OpenPort, ...]:
        """Its own, and those further inside that need an Arc."""
        skipped = len(self._paths[id(part)])
        return tuple(
            self._open_port(port, self._paths[id(block)][skipped:] + port.local_name)
            for block in blocks(part)
            for port in filter(self._wiring.is_open, ports_of(block))
            if block is part or self._wiring.takes_one_arc(port)
        )

    def _add_neighbours(self, joints: list[Joint]) -> None:
        ports = (port for joint in joints for port in joint.arc.ports if not self._is_inside(port))
        owners = {id(port.parent_block()): port.parent_block() for port in ports}
        for family in families(list(owners.values()), self._fold, lambda _: None):
            names = [block.name for block in family]
            box = Box(family_name(names), _class_name(family[0]), names, is_outside=True)
            box.parent = self.page
            self.page.children.append(box)
            self._box_of.update((id(block), box) for block in family)

    def _box_at(self, port: Any) -> Box:
        """The innermost. A frame's own ports, which stand for no part's, get a box inside it."""
        *_, innermost = self._wiring.inwards(port)
        owner = (innermost if self._is_inside(port) else port).parent_block()
        box = next(self._box_of[id(b)] for b in lineage(owner) if id(b) in self._box_of)
        if not box.children:
            return box
        if id(box) not in self._own_boxes:
            self._own_boxes[id(box)] = Box(box.name, "its own ports", box.members, parent=box)
            box.children.append(self._own_boxes[id(box)])
        return self._own_boxes[id(box)]

    def _name(self, item: Any) -> str:
        path = self._paths.get(id(item.parent_block()))
        return str(item.name if path is None else path + item.local_name)

    def _links(self, joints: list[Joint]) -> list[Link]:
        links: dict[Hashable, Link] = {}
        for joint in joints:
            ends = self._box_at(joint.source), self._box_at(joint.destination)
            if ends[0] is ends[1] and self._is_hidden(joint, ends[0]):
                continue
            key: Hashable = id(joint.arc)
            if any(len(box.members) > 1 for box in ends):
                key = ends if joint.is_directed else frozenset(ends), joint.medium, joint.fault
            link = links.setdefault(key, Link(*ends, joint.medium, joint.is_directed, joint.fault))
            link.arcs.append(NamedArc(*map(self._name, joint[:3])))
        return list(links.values())

    def _is_hidden(self, joint: Joint, box: Box) -> bool:
        """Whether it runs within a closed box, and is in order."""
        return not joint.fault and self._box_of.get(id(joint.arc.parent_block())) is box


def _fitting_depth(root: Box) -> int | None:
    """The depth at which to stop if there are too many boxes. It shows more than one."""
    shown, depth = [root], 0
    while any(box.children for box in shown):
        deeper = [inner for box in shown for inner in box.children or [box]]
        if len(shown) > 1 and len(deeper) > max(MOST_IN_ALL, 2 * len(shown)):
            return depth
        shown, depth = deeper, depth + 1
    return None


def _is_whole(block: Any) -> bool:
    """Whether it is one of our components or another library's unit, and no mere container."""
    is_plain = type(block).__module__.startswith("pyomo.")
    return isinstance(block, Component) or (not is_plain and any(ports_of(block)))


def _class_name(block: Any) -> str:
    """Pyomo and IDAES make classes such as `ScalarBlock` and `_ScalarHeater` behind the scenes."""
    name = type(block).__name__
    if isinstance(block, Component):
        return name
    is_made = block.parent_component().is_indexed() or not isinstance(block, Block)
    return name.removesuffix("Data") if is_made else name.lstrip("_").removeprefix("Scalar")
