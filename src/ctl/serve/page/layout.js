// Places nodes so that their distances on the map are close to their distances in hops. This is
// stress majorization, started from the places that they have, so that a change moves little.

const PAIRS_MAX = 1e7; // bounds the work, whatever the number of nodes
const ROUNDS_MAX = 300;
const KEPT_SHARE = 0.75; // of the nodes must have had places, for those to be worth keeping
const TANGLED = 1.5;     // times the stress of a fresh layout
const UNREACHED = 0xffff;

// The hops between any two nodes. Parts that are not joined are set a little apart.
function hopTable(size, edges) {
	const next = Array.from({ length: size }, () => []);
	let longest = 0;

	for (const [a, b] of edges) {
		next[a].push(b);
		next[b].push(a);
	}
	const table = next.map((_, start) => {
		const hops = new Uint16Array(size).fill(UNREACHED), queue = [start];

		hops[start] = 0;
		for (const at of queue)
			for (const to of next[at])
				if (hops[to] === UNREACHED) {
					hops[to] = hops[at] + 1;
					queue.push(to);
				}
		longest = Math.max(longest, hops[queue.at(-1)]);
		return hops;
	});
	return table.map(row => row.map(hops => hops === UNREACHED ? longest + 1 : hops));
}

// A first guess, from each node's distances to two pairs of nodes that are far apart.
function guess(hops) {
	const best = score => hops.reduce((top, _, i) => score(i) > score(top) ? i : top, 0);
	const west = best(i => hops[0][i]), east = best(i => hops[west][i]);
	const north = best(i => Math.min(hops[west][i], hops[east][i]));
	const south = best(i => Math.min(hops[west][i], hops[east][i]) + hops[north][i]);

	return hops.map(row => ({ x: (row[west] - row[east]) / 2, y: (row[north] - row[south]) / 2 }));
}

// Nodes in one spot, or on one line, would never part.
const nudge = ({ x, y }, i) => ({ x: x + 0.2 * Math.cos(2.4 * i), y: y + 0.2 * Math.sin(2.4 * i) });

function stress(points, hops) {
	let sum = 0;

	points.forEach((p, i) => {
		for (let k = 0; k < i; k++)
			sum += (Math.hypot(p.x - points[k].x, p.y - points[k].y) / hops[i][k] - 1) ** 2;
	});
	return sum;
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
	const mean = value => points.reduce((sum, p) => sum + value(p), 0) / points.length;
	const x = mean(p => p.x), y = mean(p => p.y);
	const angle = Math.atan2(2 * mean(p => (p.x - x) * (p.y - y)),
		mean(p => (p.x - x) ** 2 - (p.y - y) ** 2)) / 2;
	const cos = Math.cos(angle), sin = Math.sin(angle);

	for (const p of points)
		[p.x, p.y] = [p.x * cos + p.y * sin, p.y * cos - p.x * sin];
}

// Gives a map from each id to its place, in hops. The earlier places are such a map.
export function layOut(ids, links, earlier) {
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
