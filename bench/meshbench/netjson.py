"""A real network's links and losses, from a NetJSON NetworkGraph or a collection of them."""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from meshlab.topology import Pair

MAX_NODES = 1000  # a Linux bridge has 1,023 ports
USABLE_LOSS = 0.6

Object = dict[str, Any]


class Network(NamedTuple):
    size: int
    losses: dict[Pair, float]  # for each direction


def usable_links(losses: Mapping[Pair, float]) -> set[Pair]:
    return {(a, b) for a, b in losses if max(losses[a, b], losses[b, a]) < USABLE_LOSS}


def _objects(parent: Object, member: str) -> list[Object]:
    found = parent[member]
    if not isinstance(found, list) or not all(isinstance(entry, dict) for entry in found):
        raise ValueError(f'"{member}" is not a list of objects')
    return found


def _name(value: Any) -> str:
    if type(value) not in (str, int):
        raise ValueError(f"{value!r} is not a node's id or address")
    return str(value)


def _graphs(document: Any) -> list[Object]:
    kind = document.get("type") if isinstance(document, dict) else None
    if kind == "NetworkGraph":
        return [document]
    if kind != "NetworkCollection":
        raise ValueError('its "type" is neither "NetworkGraph" nor "NetworkCollection"')
    graphs = [part for part in _objects(document, "collection")
              if part.get("type") == "NetworkGraph"]
    if not graphs:
        raise ValueError("its collection has no NetworkGraph")
    return graphs


class _Nodes:
    """Numbers the nodes, and finds one by its id or else by one of its local addresses."""

    def __init__(self, nodes: list[Object]) -> None:
        self.numbers: dict[str, int] = {}
        self._holders: dict[str, set[int]] = defaultdict(set)
        for node in nodes:
            number = self.numbers.setdefault(_name(node["id"]), len(self.numbers))
            addresses = node.get("local_addresses") or []
            if not isinstance(addresses, list):
                raise ValueError(f'the "local_addresses" of {node["id"]!r} are not a list')
            for address in addresses:
                self._holders[_name(address)].add(number)

    def find(self, end: Any) -> int:
        if (name := _name(end)) in self.numbers:
            return self.numbers[name]
        if len(holders := self._holders[name]) > 1:
            raise ValueError(f"a link ends at {end!r}, which is an address of several nodes")
        if not holders:
            raise ValueError(f"a link ends at {end!r}, which is not among the nodes")
        return min(holders)


def _loss(link: Object, direction: str, metric: str) -> float:
    """By the link's own property, or else by its ETX, shared between both directions."""
    properties = link.get("properties") or {}
    if not isinstance(properties, dict):
        raise ValueError(f'a link\'s "properties" are {properties!r}, not an object')
    share = properties.get(direction)
    if share is None:
        cost = link.get("cost", 1)
        if metric == "traild_cost" and type(cost) in (int, float) and cost > 0:
            return float(1 - max(cost, 1) ** -0.25)  # about ETX squared; slowness passes for loss
        if not metric.lower().startswith("etx"):  # olsrd has etx_ff and others
            raise ValueError(f"its metric is {metric!r}, and only ETX tells a link's loss: convert "
                             'the costs, or give each link the properties "forward" and "reverse", '
                             "the shares of frames that arrive")
        if type(cost) not in (int, float) or not cost >= 1:
            raise ValueError(f"the cost {cost!r} is not an ETX, a number from 1")
        share = (1 / cost) ** 0.5
    if type(share) not in (int, float) or not 0 <= share <= 1:
        raise ValueError(f"{direction} is {share!r}, not a share from 0 to 1")
    return 1 - float(share)


def _network(graphs: list[Object]) -> Network:
    """Several graphs are views of one network. Of parallel links, the best counts."""
    nodes = _Nodes([node for graph in graphs for node in _objects(graph, "nodes")])
    listed: dict[Pair, float] = {}
    implied: dict[Pair, float] = {}  # by a link that is listed the other way
    for graph in graphs:
        metric = str(graph.get("metric") or "ETX")
        for link in _objects(graph, "links"):
            a, b = nodes.find(link["source"]), nodes.find(link["target"])
            if a != b:
                listed[a, b] = min(_loss(link, "forward", metric), listed.get((a, b), 1))
                implied[b, a] = min(_loss(link, "reverse", metric), implied.get((b, a), 1))
    losses = implied | listed
    if not losses:
        raise ValueError("it has no links")
    if not usable_links(losses):
        raise ValueError(f"every link loses {USABLE_LOSS:.0%} or more: "
                         "the costs must be plain ETX, which is 1 for a perfect link")
    if len(nodes.numbers) > MAX_NODES:
        raise ValueError(f"it has {len(nodes.numbers)} nodes, and the limit is {MAX_NODES}")
    return Network(len(nodes.numbers), losses)


def read_network(path: Path, warn: Callable[[str], None] = lambda _: None) -> Network:
    try:
        graphs = _graphs(json.loads(path.read_bytes()))
        network = _network(graphs)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"{path}: it is not JSON: {error}") from None
    except KeyError as error:
        raise ValueError(f"{path}: the member {error} is missing") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if not all(graph.get("metric") for graph in graphs):
        warn(f"{path} names no metric, so its costs are taken as ETX")
    return network
