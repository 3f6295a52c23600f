// Places nodes so that their distances on the map are close to their distances in hops. This is
// stress majorization, started from the places that they have, so that a change moves little.

const PAIRS_MAX = 1e7; // bounds the work, whatever the number of nodes
const ROUNDS_MAX = 300;
const KEPT_SHARE = 0.75; // of the nodes must have had places, for those to be worth keeping
const TANGLED = 1.5;     // times the stress of a fresh layout
const PIVOTS = 24;
const UNREACHED = 0xffff;

const sum = (items, value) => items.reduce((total, item, i) => total + value(item, i), 0);
const dot = (a, b) => sum(a, (value, i) => value * b[i]);

function hopsFrom(start, next) {
	const hops = new Uint16Array(next.length).fill(UNREACHED), queue = [start];

	hops[start] = 0;
	for (const at of queue)
		for (const to of next[at])
			if (hops[to] === UNREACHED) {
				hops[to] = hops[at] + 1;
				queue.push(to);
			}
	return { hops, farthest: queue.at(-1) };
}

// The hops between any two nodes. A part that no link joins is tied to the edge of the rest.
function hopTable(size, edges) {
	const next = Array.from({ length: size }, () => []);
	const join = (a, b) => next[a].push(b) && next[b].push(a);

	for (const [a, b] of edges)
		join(a, b);
	for (;;) {
		const { hops, farthest } = hopsFrom(0, next);

		if (!hops.includes(UNREACHED))
			return next.map((_, start) => hopsFrom(start, next).hops);
		join(farthest, hops.indexOf(UNREACHED));
	}
}

// The rows of a few nodes that are far from each other.
function pivotRows(hops) {
	const rows = [];

	for (let nearest = hops[0]; rows.length < Math.min(PIVOTS, hops.length);) {
		const row = hops[nearest.indexOf(Math.max(...nearest))];

		nearest = rows.push(row) === 1 ? row : nearest.map((least, i) => Math.min(least, row[i]));
	}
	return rows;
}

// A first guess, by pivot MDS: the two main axes of the nodes' squared distances to the pivots.
function guess(hops) {
	const pivots = pivotRows(hops), axes = [];
	const centered = row => {
		const mean = sum(row, value => value) / row.length;

		return row.map(value => value - mean);
	};
	const squares = pivots.map(row => centered(Array.from(row, h => h * h)));
	const table = hops.map((_, i) => centered(squares.map(row => row[i])));

	while (axes.length < 2) {
		let unit = hops.map((_, i) => Math.sin(i + axes.length + 1)), length;

		for (let round = 0; round < 40; round++) {
			const weights = pivots.map((_, k) => sum(table, (row, i) => row[k] * unit[i]));
			const grown = table.map(row => dot(row, weights));
			const [first] = axes, shared = first ? dot(grown, first.unit) : 0;
			const rest = grown.map((value, i) => value - shared * (first?.unit[i] ?? 0));

			length = Math.sqrt(dot(rest, rest)) || 1;
			unit = rest.map(value => value / length);
		}
		axes.push({ unit, values: unit.map(value => value * length ** 0.25) });
	}
	const [x, y] = axes.map(axis => axis.values);
	const scale = Math.max(...pivots[0]) / (Math.max(...x) - Math.min(...x) || 1);

	return hops.map((_, i) => ({ x: scale * x[i], y: scale * y[i] }));
}

// Nodes in one spot, or on one line, would never part.
const nudge = ({ x, y }, i) => ({ x: x + 0.2 * Math.cos(2.4 * i), y: y + 0.2 * Math.sin(2.4 * i) });

function stress(points, hops) {
	let total = 0;

	points.forEach((p, i) => {
		for (let k = 0; k < i; k++)
			total += (Math.hypot(p.x - points[k].x, p.y - points[k].y) / hops[i][k] - 1) ** 2;
	});
	return total;
}

function relax(points, hops) {
	const rounds = points.length < 2 ? 0 :
		Math.min(ROUNDS_MAX, Math.ceil(PAIRS_MAX / points.length ** 2));

	for (let round = 0, moved = 1; round < rounds && moved > 0.002; round++) {
		moved = 0;
		points.forEach((p, i) => {
			let x = 0, y = 0, weights = 0;

			for (let k = 0; k < points.length; k++) {
				if (k === i)
					continue;
				const q = points[k], wanted = hops[i][k], weight = 1 / (wanted * wanted);
				const dx = p.x - q.x, dy = p.y - q.y;
				const stretch = wanted / (Math.sqrt(dx * dx + dy * dy) || 1);

				x += weight * (q.x + dx * stretch);
				y += weight * (q.y + dy * stretch);
				weights += weight;
			}
			moved = Math.max(moved, Math.hypot(x / weights - p.x, y / weights - p.y));
			p.x = x / weights;
			p.y = y / weights;
		});
	}
	return points;
}

// Turns the points so that they are widest along x.
function level(points) {
	const mean = value => sum(points, value) / points.length;
	const x = mean(p => p.x), y = mean(p => p.y);
	const angle = Math.atan2(2 * mean(p => (p.x - x) * (p.y - y)),
		mean(p => (p.x - x) ** 2 - (p.y - y) ** 2)) / 2;
	const cos = Math.cos(angle), sin = Math.sin(angle);

	for (const p of points)
		[p.x, p.y] = [p.x * cos + p.y * sin, p.y * cos - p.x * sin];
}

// Gives a map from each id to its place, in hops. The earlier places are such a map.
export function layOut(ids, links, earlier) {
	if (ids.length === 0)
		return new Map();
	const index = new Map(ids.map((id, i) => [id, i]));
	const hops = hopTable(ids.length, links.map(({ a, b }) => [index.get(a), index.get(b)]));
	const placed = ids.flatMap((id, i) => earlier.has(id) ? [i] : []);
	const nearest = row => placed.reduce((top, i) => row[i] < row[top] ? i : top);
	let points = relax(guess(hops).map(nudge), hops);

	level(points);
	if (placed.length >= KEPT_SHARE * ids.length) {
		const moved = relax(ids.map((id, i) => earlier.has(id) ? { ...earlier.get(id) } :
			nudge(earlier.get(ids[nearest(hops[i])]), i)), hops);

		// Nodes that move past each other can leave the old places in a tangle.
		if (stress(moved, hops) <= TANGLED * stress(points, hops) + 1)
			points = moved;
	}
	return new Map(ids.map((id, i) => [id, points[i]]));
}
