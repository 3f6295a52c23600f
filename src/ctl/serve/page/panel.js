// The header and the tables. Whatever the mesh says enters the page as text, never as markup.
import { compare, inUse, qualityOf } from "./mesh.js";

const SEVERITIES = ["fault", "warning", "unknown"];
const ROWS_MAX = 300;

const byId = id => document.getElementById(id);
const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;

function make(tag, className, ...children) {
	const element = document.createElement(tag);

	element.className = className;
	element.append(...children);
	return element;
}

// Changes only what differs, so that a click, the focus or a selection outlasts an update.
function fill(parent, children) {
	children.forEach((child, i) => {
		const old = parent.childNodes[i];

		if (!old)
			parent.append(child);
		else if (!old.cloneNode().isEqualNode(child.cloneNode()))
			old.replaceWith(child);
		else if (!old.isEqualNode(child))
			fill(old, [...child.childNodes]);
	});
	while (parent.childNodes.length > children.length)
		parent.lastChild.remove();
}

function say(id, text) {
	fill(byId(id), [new Text(text)]);
}

function duration(seconds) {
	const [unit, size] = [["d", 86400], ["h", 3600], ["min", 60]].find(u => seconds >= u[1]) ??
		["s", 1];

	return `${Math.floor(seconds / size)} ${unit}`;
}

function table(heads, items, cellsOf, empty) {
	const row = (tag, cells) => make("tr", "", ...cells.map(cell => make(tag, "", ...[cell].flat())));

	if (items.length === 0)
		return [make("p", "", empty)];
	return [make("table", "", row("th", heads),
		...items.slice(0, ROWS_MAX).map(item => row("td", cellsOf(item)))),
		...items.length > ROWS_MAX ? [make("p", "", `and ${items.length - ROWS_MAX} more`)] : []];
}

const since = time => `${duration((Date.now() - time) / 1000)} ago`;
const heading = text => make("h2", "", text);
const word = (text, tone = "") => make("span", tone, text);
const costOf = cost => cost ? word(cost.toFixed(1), qualityOf(cost)) : word("–");

function nodeButton(mesh, id) {
	const button = make("button", "", mesh.nameOf(id));

	button.value = id;
	return button;
}

function showHeader({ status, self, nodes, links, called }, name) {
	const present = items => [...items.values()].filter(item => !item.lost).length;

	if (!status)
		return;
	document.title = `${name} · traild`;
	say("name", name);
	say("summary", [self ?? "no address yet", status.engine, ...called ?
		[count(present(nodes), "node"), count(present(links), "link")] : []].join(" · "));
	say("age", called ? `roll call ${since(called)}` : "calling the roll…");
}

function showDoctor({ findings, examined }) {
	const bad = SEVERITIES.flatMap(level => findings?.filter(f => f.severity === level) ?? []);
	const worst = bad[0]?.severity ?? "ok";
	const healthy = worst === "ok" || worst === "unknown";

	byId("health").className = worst;
	say("health", !findings ? "" : healthy ? "No fault found" :
		count(bad.filter(f => f.severity === worst).length, worst));
	fill(byId("doctor"), [heading("Doctor"),
		...bad.map(({ severity, text, cure }) => make("div", `finding ${severity}`,
			make("p", "", make("b", "", severity), ` ${text}`), make("p", "", `Cure: ${cure}`))),
		make("p", "", !findings ? "Examining this node…" :
			`${count(findings.length - bad.length, "check")} in order, ${since(examined)}.`)]);
}

function routeTable(mesh, routes, empty) {
	const wayOf = route => mesh.pathsOf(route).map(path => make("div", "",
		[...path.slice(1), ...path.at(-1) === route.node ? [] : ["…", route.node]]
			.map(id => mesh.nameOf(id)).join(" › ")));
	const nameOf = route => !route.owners ? mesh.nameOf(route.node) :
		route.destination.endsWith("/0") ? `Internet (IPv${route.destination.includes(":") ? 6 : 4})` :
		route.destination;
	const cellsOf = route => [
		Object.assign(nodeButton(mesh, route.node ?? route.owners[0]), { textContent: nameOf(route) }),
		[...route.next_hops.length ? wayOf(route) :
			[`announced by ${route.owners?.map(id => mesh.nameOf(id)).join(", ")}`],
			...route.kernel_trouble ? [make("p", "", `not in force: ${route.kernel_trouble}`)] : []],
		word(route.cost?.toFixed(1) ?? "–"),
		inUse(route) ? word("now", "route") : word(route.idle === null ? "–" : duration(route.idle)),
	];

	return table(["To", "Path", "Cost", "Used"],
		[...routes].sort((a, b) => inUse(b) - inUse(a) || compare(nameOf(a), nameOf(b))), cellsOf,
		empty);
}

function neighborTable(mesh) {
	const cellsOf = n => [
		nodeButton(mesh, n.node),
		word(n.interface),
		word(n.stalled ? "stalled" : n.state, n.state === "up" ? "" : "poor"),
		costOf(n.state === "down" ? null : n.cost),
		word(`${Math.round(100 * n.loss)}%`),
		word(duration(n.last_heard)),
	];

	return table(["Node", "On", "State", "Cost", "Loss", "Heard"],
		[...mesh.neighbors].sort((a, b) => compare(mesh.nameOf(a.node), mesh.nameOf(b.node))),
		cellsOf, "None has been heard.");
}

function noteOn(node) {
	return node.lost ? word("lost", "lost") : node.address_clash ? word("address clash", "clash") :
		node.gateway ? word("gateway", "gateway") : word("");
}

function nodeTable(mesh, query) {
	return table(["Name", "Address", "Hops", ""],
		mesh.find(query).sort((a, b) => compare(a.name, b.name)),
		node => [nodeButton(mesh, node.id), word(node.id), word(node.hops ?? "–"), noteOn(node)],
		query ? "No node has such a name or address." : "None is known yet.");
}

function showChosen(mesh, node) {
	byId("chosen").hidden = !node;
	if (!node)
		return;
	const links = [...mesh.links.values()].filter(({ a, b }) => a === node.id || b === node.id);
	const routes = mesh.routes.filter(r => r.node === node.id || r.owners?.includes(node.id));
	const facts = [node.id, node.version && `traild ${node.version}`, noteOn(node).textContent];

	fill(byId("chosen"), [
		make("h2", "", node.name),
		make("p", "", facts.filter(Boolean).join(" · ")),
		...table(["Link to", "Cost"], links, ({ a, b, cost, lost }) =>
			[nodeButton(mesh, a === node.id ? b : a), lost ? word("lost", "lost") : costOf(cost)],
			"No link is known."),
		...node.id === mesh.self ? [] : routeTable(mesh, routes, "This node has no route to it now."),
	]);
}

export function showPanel(mesh, chosen, query, choose) {
	document.querySelector("aside").onclick = ({ target }) => target.value && choose(target.value);
	showHeader(mesh, mesh.self ? mesh.nameOf(mesh.self) : "traild");
	showChosen(mesh, mesh.nodes.get(chosen));
	showDoctor(mesh);
	fill(byId("routes"), [heading("Routes"),
		...routeTable(mesh, mesh.routes, "None. A route is found when a packet needs it.")]);
	fill(byId("neighbors"), [heading("Neighbors"), ...neighborTable(mesh)]);
	fill(byId("nodes"), [heading("Nodes"), ...nodeTable(mesh, query)]);
}
