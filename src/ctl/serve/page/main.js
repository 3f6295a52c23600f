// Keeps the feeds coming while the page is visible, and shows what they say.
import { Chart } from "./chart.js";
import { Mesh } from "./mesh.js";
import { showPanel } from "./panel.js";

const PATIENCE_MS = { node: 20000, mesh: 45000, doctor: 45000 };

const byId = id => document.getElementById(id);
const mesh = new Mesh();
const chart = new Chart(byId("map"), mesh, choose);
const problems = {};

function show() {
	const problem = problems.node || problems.mesh || problems.doctor || "";

	if (byId("problem").textContent !== problem)
		byId("problem").textContent = problem;
	byId("problem").hidden = !problem;
	document.body.classList.toggle("stale", Boolean(problems.node));
	chart.update();
	showPanel(mesh, chart.chosen, chart.query, id => {
		choose(id);
		chart.reveal(id);
	});
}

function choose(id) {
	chart.chosen = id;
	show();
	byId("chosen").parentNode.scrollTop = 0;
}

async function visibility() {
	while (document.hidden)
		await new Promise(wake => addEventListener("visibilitychange", wake, { once: true }));
}

// Gives the seconds until the server will have something newer.
async function load(feed, take) {
	let response, body;

	try {
		response = await fetch(`${feed}.json`,
			{ cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS[feed]) });
		body = await (response.ok ? response.json() : response.text());
	} catch {
		problems[feed] = "trailctl serve does not answer. What is shown is out of date.";
		return 2;
	}
	problems[feed] = response.ok ? "" : body.trim();
	if (!response.ok)
		return 2;

	const age = Number(response.headers.get("Age"));
	const lifetime = /max-age=(\d+)/.exec(response.headers.get("Cache-Control"))?.[1] ?? 0;

	take(body, Date.now() - 1000 * age);
	return Math.max(0, lifetime - age) + 1;
}

async function follow(feed, take) {
	for (;;) {
		await visibility();
		const seconds = await load(feed, take);

		show();
		await new Promise(wake => setTimeout(wake, 1000 * seconds));
	}
}

byId("zoom-in").onclick = () => chart.zoomBy(1.6);
byId("zoom-out").onclick = () => chart.zoomBy(1 / 1.6);
byId("fit").onclick = () => chart.zoomBy(0);
byId("find").oninput = event => {
	chart.query = event.target.value.trim().toLowerCase();
	const found = chart.query ? mesh.find(chart.query) : [];

	choose(found.length === 1 ? found[0].id : null);
	if (found.length === 1)
		chart.reveal(found[0].id);
};

follow("node", reply => mesh.takeNode(reply));
follow("mesh", (graph, time) => mesh.takeGraph(graph, time));
follow("doctor", ({ findings }, examined) => Object.assign(mesh, { findings, examined }));
