// What is known of the mesh: the last roll call, corrected by this node's newer view of its links.

const MEMORY_MS = 60000; // for so long a node or a link that has gone is still drawn, as lost
const IN_USE_SECONDS = 5;

const keyOf = (a, b) => a < b ? `${a} ${b}` : `${b} ${a}`;
const collator = new Intl.Collator(undefined, { numeric: true });

export const inUse = route => route.idle !== null && route.idle < IN_USE_SECONDS;
export const qualityOf = cost => cost < 1.5 ? "good" : cost < 3 ? "fair" : "poor";
export const compare = collator.compare;

// Takes the present items, and keeps the others for a while.
function renew(known, present) {
	for (const [key, item] of known) {
		item.lost ??= Date.now();
		if (Date.now() - item.lost > MEMORY_MS)
			known.delete(key);
	}
	for (const [key, item] of present)
		known.set(key, item);
}

export class Mesh {
	status = null;
	self = null;
	neighbors = [];
	routes = [];
	findings = null;
	examined = null; // the time of the findings
	called = null;   // and of the roll call
	nodes = new Map();
	links = new Map();
	#graph = { nodes: [], links: [] };

	takeNode({ status, neighbors, routes }) {
		this.status = status;
		this.self = status.address?.split("/")[0] ?? null;
		this.neighbors = neighbors;
		// A node's IPv6 route repeats its IPv4 route.
		this.routes = routes.filter(route => route.owners || !route.destination.includes(":"));
		this.#merge();
	}

	takeGraph(graph, time) {
		this.#graph = graph;
		this.called = time;
		this.#merge();
	}

	#merge() {
		const nodes = new Map(), links = new Map();
		const addNode = id => nodes.has(id) ||
			nodes.set(id, { ...this.nodes.get(id) ?? { id, name: id }, lost: null });
		const addLink = (a, b, cost) => links.set(keyOf(a, b), { a, b, cost });

		for (const { id, label, properties } of this.#graph.nodes)
			nodes.set(id, { ...properties, id, name: label || id });
		for (const { source, target, cost, cost_text } of this.#graph.links)
			addLink(source, target, cost_text ? null : cost);

		// Of several links to a neighbor the best counts, and of a link's two ends the worse.
		for (const id of new Set(this.self ? this.neighbors.map(n => n.node) : [])) {
			const working = this.neighbors.filter(n => n.node === id &&
				(n.state === "up" || n.state === "suspect"));
			const called = links.get(keyOf(this.self, id));

			links.delete(keyOf(this.self, id));
			if (working.length > 0) {
				addNode(id);
				addLink(this.self, id,
					Math.max(Math.min(...working.map(n => n.cost)), called?.cost ?? 0));
			}
		}
		if (this.self)
			addNode(this.self);
		renew(this.nodes, nodes);
		renew(this.links, links);
		for (const [key, { a, b }] of this.links)
			if (!this.nodes.has(a) || !this.nodes.has(b))
				this.links.delete(key);
	}

	nameOf(id) {
		return this.nodes.get(id)?.name ?? id;
	}

	find(query) {
		const all = [...this.nodes.values()];

		return all.filter(({ id, name }) => `${name}\n${id}`.toLowerCase().includes(query));
	}

	// Each way that a route takes from this node. It may end short of the route's node.
	pathsOf(route) {
		return route.next_hops.map(hop => [this.self, ...hop.path.length ? hop.path : [hop.node]]);
	}
}
