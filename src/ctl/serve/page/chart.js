// Draws the mesh, and lets the user move about in it. Marks and names keep their size at any zoom.
import { layOut } from "./layout.js";
import { inUse, qualityOf } from "./mesh.js";

const MARGIN = { x: 36, y: 28 }; // all sizes are in pixels
const HOP_MAX = 150;
const HOP_DENSE = 60;
const STRETCH_MAX = 1.6; // of one axis against the other, to fill the space
const REACH = 24;        // of a tap
const LINE = 14;
const NAME_LETTERS_MAX = 24;

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const distance = (p, q) => Math.hypot(p.x - q.x, p.y - q.y);
const overlap = (a, b) => a.x < b.x + b.w && b.x < a.x + a.w && a.y < b.y + b.h && b.y < a.y + a.h;

function shape(tag, attributes, ...children) {
	const element = document.createElementNS("http://www.w3.org/2000/svg", tag);

	for (const [name, value] of Object.entries(attributes))
		element.setAttribute(name, value);
	element.append(...children);
	return element;
}

function shorten(name) {
	const letters = [...name];

	return letters.length > NAME_LETTERS_MAX ?
		letters.slice(0, NAME_LETTERS_MAX - 1).join("") + "…" : name;
}

export class Chart {
	chosen = null;
	query = "";
	#svg;
	#mesh;
	#ruler = document.createElement("canvas").getContext("2d");
	#graph = ""; // what the places were found for
	#places = new Map();
	#spots = new Map(); // the places on the screen
	#hop = HOP_MAX;     // and the length of a hop there
	#zoom = 1;
	#pan = { x: 0, y: 0 };
	#frame = 0;

	constructor(svg, mesh, choose) {
		this.#svg = svg;
		this.#mesh = mesh;
		this.#ruler.font = `12px ${getComputedStyle(svg).fontFamily}`;
		new ResizeObserver(() => this.#drawSoon()).observe(svg.parentNode);
		this.#listen(choose);
	}

	update() {
		const { nodes, links } = this.#mesh, ids = [...nodes.keys()].sort();
		const graph = [...ids, ...[...links.keys()].sort()].join();

		if (graph !== this.#graph)
			this.#places = layOut(ids, [...links.values()], this.#places);
		this.#graph = graph;
		this.#draw();
	}

	// The point, counted from the middle, stays where it is.
	zoomBy(factor, about = { x: 0, y: 0 }) {
		const zoom = clamp(this.#zoom * factor, 1, 40), ratio = zoom / this.#zoom;

		for (const axis of "xy")
			this.#pan[axis] = about[axis] + (this.#pan[axis] - about[axis]) * ratio;
		this.#zoom = zoom;
		this.#drawSoon();
	}

	reveal(id) {
		const spot = this.#spots.get(id), { width, height } = this.#svg.getBoundingClientRect();

		if (spot)
			this.#panBy(width / 2 - spot.x, height / 2 - spot.y);
		this.#svg.scrollIntoView({ block: "nearest" });
	}

	#panBy(x, y) {
		this.#pan = { x: this.#pan.x + x, y: this.#pan.y + y };
		this.#drawSoon();
	}

	#listen(choose) {
		const svg = this.#svg, fingers = new Map();
		const pointOf = event => {
			const { left, top } = svg.getBoundingClientRect();

			return { x: event.clientX - left, y: event.clientY - top };
		};
		const fromMiddle = p => ({ x: p.x - svg.clientWidth / 2, y: p.y - svg.clientHeight / 2 });
		let travel = 0;

		svg.onpointerdown = event => {
			svg.setPointerCapture(event.pointerId);
			travel = fingers.size > 0 ? Infinity : 0;
			fingers.set(event.pointerId, pointOf(event));
		};
		svg.onpointermove = event => {
			const from = fingers.get(event.pointerId), to = pointOf(event);

			if (!from)
				return;
			const other = [...fingers.values()].find(finger => finger !== from);

			fingers.set(event.pointerId, to);
			travel += distance(from, to);
			if (other)
				this.zoomBy(distance(to, other) / (distance(from, other) || 1), fromMiddle(other));
			else
				this.#panBy(to.x - from.x, to.y - from.y);
		};
		svg.onpointercancel = event => fingers.delete(event.pointerId);
		svg.onpointerup = event => {
			if (fingers.delete(event.pointerId) && travel < REACH / 3)
				choose(this.#nodeAt(pointOf(event)));
		};
		svg.addEventListener("wheel", event => {
			event.preventDefault();
			this.zoomBy(Math.exp(-clamp(event.deltaY, -100, 100) / 300), fromMiddle(pointOf(event)));
		}, { passive: false });
	}

	#nodeAt(point) {
		let nearest = null, least = REACH;

		for (const [id, spot] of this.#spots)
			if (distance(spot, point) < least)
				[nearest, least] = [id, distance(spot, point)];
		return nearest;
	}

	#drawSoon() {
		cancelAnimationFrame(this.#frame);
		this.#frame = requestAnimationFrame(() => this.#draw());
	}

	// Fits the places to the screen, upright if that is, and then applies the user's zoom.
	#project(size) {
		const places = [...this.#places].map(([id, { x, y }]) =>
			size.y > size.x ? { id, x: y, y: x } : { id, x, y });
		const middle = {}, scale = {};

		for (const axis of "xy") {
			const values = places.map(place => place[axis]);
			const least = Math.min(...values), most = Math.max(...values);
			const slack = (this.#zoom - 1) * size[axis] / 2;

			middle[axis] = (least + most) / 2;
			scale[axis] = clamp((size[axis] - 2 * MARGIN[axis]) / (most - least), 1, HOP_MAX);
			this.#pan[axis] = clamp(this.#pan[axis], -slack, slack);
		}
		const hop = Math.min(scale.x, scale.y);
		const along = (axis, place) => size[axis] / 2 + this.#pan[axis] +
			(place[axis] - middle[axis]) * Math.min(scale[axis], hop * STRETCH_MAX) * this.#zoom;

		this.#hop = hop * this.#zoom;
		this.#spots = new Map(places.map(p => [p.id, { x: along("x", p), y: along("y", p) }]));
	}

	#line(a, b, kind) {
		const p = this.#spots.get(a), q = this.#spots.get(b);

		return p && q ? [shape("path", { class: kind, d: `M${p.x} ${p.y}L${q.x} ${q.y}`,
			"data-ends": `${a} ${b}` })] : [];
	}

	// The chosen node's routes, if it has any. Otherwise all, and those in use stand out.
	#routes() {
		const mesh = this.#mesh, chosen = mesh.routes.filter(route => route.node === this.chosen);
		const steps = new Map(), passed = new Set();
		const add = (a, b, kind) => steps.set(`${a} ${b} ${kind.includes("beyond")}`, [a, b, kind]);
		const stands = route => this.chosen && chosen.length ? chosen.includes(route) : inUse(route);

		for (const route of [...mesh.routes].sort((a, b) => stands(a) - stands(b))) {
			for (const path of mesh.pathsOf(route)) {
				path.slice(1).forEach((to, i) => add(path[i], to, stands(route) ? "" : "idle"));
				if (!stands(route))
					continue;
				if (path.at(-1) !== route.node)
					add(path.at(-1), route.node, "beyond");
				[...path, route.node].forEach(id => passed.add(id));
			}
		}
		return { passed,
			lines: [...steps.values()].flatMap(([a, b, kind]) => this.#line(a, b, `route ${kind}`)) };
	}

	#mark({ node, kind, spot: { x, y }, radius }) {
		const attributes = { class: `node ${kind}`, "data-id": node.id }, r = 1.3 * radius;
		const title = shape("title", {}, `${node.name} (${node.id})`);

		return node.gateway ?
			shape("path", { ...attributes, d: `M${x} ${y - r}l${r} ${r} ${-r} ${r} ${-r} ${-r}z` },
				title) :
			shape("circle", { ...attributes, cx: x, cy: y, r: radius }, title);
	}

	// For each node, how much its links are in the way of a name below, above, right and left.
	#crowding() {
		const crowding = new Map([...this.#spots.keys()].map(id => [id, [0, 0, 0, 0]]));

		for (const { a, b } of this.#mesh.links.values()) {
			for (const [from, to] of [[a, b], [b, a]]) {
				const p = this.#spots.get(from), q = this.#spots.get(to), span = distance(p, q) || 1;
				const down = (q.y - p.y) / span, right = (q.x - p.x) / span;
				const blocked = [down > 0.2, down < -0.2, right > 0.6, right < -0.6];

				blocked.forEach((is, side) => crowding.get(from)[side] += is);
			}
		}
		return crowding;
	}

	// A name goes beside its node where it covers nothing. One that matters may cover nodes.
	#names(marks, size) {
		const covered = marks.map(({ spot, radius: r }) =>
			({ x: spot.x - r, y: spot.y - r, w: 2 * r, h: 2 * r }));
		const taken = [], gap = this.#hop < HOP_DENSE ? 6 : 1, crowding = this.#crowding();

		return marks.flatMap(({ node, kind, spot: { x, y }, radius, rank }) => {
			const text = shorten(node.name), w = this.#ruler.measureText(text).width, r = radius + 2;
			const centered = clamp(x - w / 2, 1, size.x - w - 1);
			const free = [[centered, y + r], [centered, y - r - LINE], [x + r + 1, y - LINE / 2],
				[x - r - 1 - w, y - LINE / 2]]
				.map(([left, top], side) => ({ x: left, y: top, w, h: LINE, side }))
				.sort((a, b) => crowding.get(node.id)[a.side] - crowding.get(node.id)[b.side])
				.filter(b => b.x >= 0 && b.y >= 0 && b.x + w <= size.x && b.y + LINE <= size.y &&
					!taken.some(other => overlap(b, other)));
			const box = free.find(b => !covered.some(other => overlap(b, other))) ??
				(rank > 0 && free[0]);

			if (!box)
				return [];
			taken.push({ x: box.x - gap, y: box.y - gap, w: w + 2 * gap, h: LINE + 2 * gap });
			return [shape("text", { class: kind, x: box.x, y: box.y + LINE - 3 }, text)];
		});
	}

	#draw() {
		const mesh = this.#mesh, size = { x: this.#svg.clientWidth, y: this.#svg.clientHeight };

		this.#project(size);
		const { lines, passed } = this.#routes();
		const found = new Set(this.query ? mesh.find(this.query) : []);
		const marks = [...this.#spots].flatMap(([id, spot]) => {
			const node = mesh.nodes.get(id), ringed = id === this.chosen || found.has(node);
			const kind = node.lost ? "lost" : node.address_clash ? "clash" :
				id === mesh.self ? "self" : node.gateway ? "gateway" : "";
			const rank = ringed ? 3 : kind ? 2 : passed.has(id) ? 1 : 0;
			const radius = clamp(this.#hop / 12, 3.5, 7) + (kind && !node.lost ? 2.5 : 0);
			const seen = spot.x >= 0 && spot.y >= 0 && spot.x <= size.x && spot.y <= size.y;

			return seen ? [{ node, kind, spot, radius, rank, ringed }] : [];
		}).sort((a, b) => b.rank - a.rank);
		const links = [...mesh.links.values()].flatMap(({ a, b, cost, lost }) =>
			this.#line(a, b, `link ${lost ? "lost" : cost ? qualityOf(cost) : "unknown"}`));
		const rings = marks.filter(mark => mark.ringed).map(({ spot, radius }) =>
			shape("circle", { class: "ring", cx: spot.x, cy: spot.y, r: radius + 4 }));
		const picture = shape("g", {}, ...lines, ...links, ...marks.map(m => this.#mark(m)).reverse(),
			...rings, ...this.#names(marks, size));

		this.#svg.classList.toggle("dense", this.#hop < HOP_DENSE || links.length > 4 * marks.length);
		this.#svg.classList.toggle("zoomed", this.#zoom > 1);
		if (!picture.isEqualNode(this.#svg.firstChild))
			this.#svg.replaceChildren(picture);
	}
}
