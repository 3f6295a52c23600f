"""A real network's links and losses, from a NetJSON NetworkGraph."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from meshlab.topology import Pair


class Network(NamedTuple):
    size: int
    losses: dict[Pair, float]  # for each direction


def _delivery(link: dict[str, Any], direction: str) -> float:
    """The link's own property, or else its cost taken as ETX and shared between both directions."""
    share = (link.get("properties") or {}).get(direction)
    if share is None:
        cost = link.get("cost", 1)
        if not isinstance(cost, (int, float)) or not cost >= 1:
            raise ValueError(f"the cost {cost!r} is not an ETX, a number from 1")
        share = cost ** -0.5
    if not isinstance(share, (int, float)) or not 0 <= share <= 1:
        raise ValueError(f"{direction} is {share!r}, not a share from 0 to 1")
    return float(share)


def _network(graph: Any) -> Network:
    if not isinstance(graph, dict) or graph.get("type") != "NetworkGraph":
        raise ValueError('its "type" is not "NetworkGraph"')
    ids = dict.fromkeys(node["id"] for node in graph["nodes"])
    numbers = {name: number for number, name in enumerate(ids)}
    losses: dict[Pair, float] = {}
    for link in graph["links"]:
        for end in (link["source"], link["target"]):
            if end not in numbers:
                raise ValueError(f"a link ends at {end!r}, which is not among the nodes")
        a, b = numbers[link["source"]], numbers[link["target"]]
        losses[a, b] = 1 - _delivery(link, "forward")
        losses.setdefault((b, a), 1 - _delivery(link, "reverse"))  # unless it is listed itself
    if not losses:
        raise ValueError("it has no links")
    return Network(len(numbers), losses)


def read_network(path: Path) -> Network:
    try:
        return _network(json.loads(path.read_bytes()))
    except KeyError as error:
        raise ValueError(f"{path}: the member {error} is missing") from None
    except (TypeError, AttributeError):
        raise ValueError(f"{path}: its nodes and links are not lists of objects") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
