/* The mesh as one graph, in three forms. */
#include <langinfo.h>
#include <string.h>

#include "ctl/print.h"

/* Gives the node's entry, which it makes if need be. */
static json_t *
graph_node(json_t *graph, const char *id)
{
	if (json_object_get(graph, id) == NULL)
		json_object_set_new(graph, id, json_pack("{ss s{}}", "node", id, "links"));
	return json_object_get(graph, id);
}

/* Both ends may report a link. The worse of their costs counts. */
static void
graph_link(json_t *graph, const char *from, const char *to, double cost)
{
	json_t *links = json_object_get(graph_node(graph, from), "links");

	json_object_set_new(links, to, json_real(GREATER(cost, number_at(links, to))));
}

/* Gives the nodes by address. Each has "links": the cost to each neighbor, or 0 if unknown. */
static json_t *
graph_of(json_t *reply)
{
	json_t *nodes = json_object_get(reply, "nodes"), *edges = json_object_get(reply, "edges");
	json_t *graph = json_object(), *item;
	size_t i;

	sort_by(nodes, "node");
	sort_by(edges, "to");
	sort_by(edges, "from");
	json_array_foreach (nodes, i, item)
		json_object_update(graph_node(graph, text_at(item, "node")), item);
	graph_node(graph, text_at(reply, "node"));
	json_array_foreach (edges, i, item) {
		const char *from = text_at(item, "from"), *to = text_at(item, "to");

		if (strcmp(from, to) != 0) {
			graph_link(graph, from, to, number_at(item, "cost"));
			graph_link(graph, to, from, number_at(item, "cost"));
		}
	}
	return graph;
}

/* Gives each node that the root reaches a "parent" and "children", by the fewest hops. */
static void
build_tree(json_t *graph, json_t *root)
{
	json_t *queue = json_pack("[O]", root), *node, *cost;
	const char *id;
	size_t i;

	json_object_set_new(root, "parent", json_string(""));
	json_array_foreach (queue, i, node) {
		json_t *children = json_array();

		json_object_set_new(node, "children", children);
		json_object_foreach (json_object_get(node, "links"), id, cost) {
			json_t *next = json_object_get(graph, id);

			if (has(next, "parent"))
				continue;
			json_object_set(next, "parent", json_object_get(node, "node"));
			json_array_append(children, next);
			json_array_append(queue, next);
		}
	}
	json_decref(queue);
}

static void
print_tree_label(FILE *out, const json_t *graph, const json_t *node)
{
	json_t *links = json_object_get(node, "links"), *cost;
	const char *parent = text_at(node, "parent"), *lead = "  also hears ", *id;

	fputs(line_clean(text_at(node, "node")).s, out);
	if (text_at(node, "host_name")[0] != '\0')
		fprintf(out, " (%s)", line_clean(text_at(node, "host_name")).s);
	if (number_at(links, parent) > 0)
		fprintf(out, "  cost %.1f", number_at(links, parent));
	if (true_at(node, "address_clash"))
		fputs("  address clash", out);
	if (true_at(node, "gateway"))
		fputs("  gateway", out);
	json_object_foreach (links, id, cost) {
		if (strcmp(id, parent) == 0 ||
		    text_is(json_object_get(graph, id), "parent", text_at(node, "node")))
			continue;
		fprintf(out, "%s%s", lead, line_clean(id).s);
		lead = ", ";
	}
	fputc('\n', out);
}

/* Prints the node and all below it. The lines below it start with the indent. */
static void
print_subtree(FILE *out, const json_t *graph, const json_t *node, const char *indent)
{
	static const char *const strokes[2][4] = {
		{ "`-- ", "|-- ", "    ", "|   " },
		{ "└── ", "├── ", "    ", "│   " },
	};
	const char *const *stroke = strokes[strcmp(nl_langinfo(CODESET), "UTF-8") == 0];
	const json_t *children = json_object_get(node, "children"), *child;
	size_t i;

	print_tree_label(out, graph, node);
	json_array_foreach (children, i, child) {
		bool more = i + 1 < json_array_size(children);
		json_t *deeper = json_sprintf("%s%s", indent, stroke[2 + more]);

		fprintf(out, "%s%s", indent, stroke[more]);
		print_subtree(out, graph, child, json_string_value(deeper));
		json_decref(deeper);
	}
}

void
print_tree(FILE *out, json_t *reply)
{
	json_t *graph = graph_of(reply);
	json_t *node = json_object_get(graph, text_at(reply, "node"));
	const char *id;

	build_tree(graph, node);
	print_subtree(out, graph, node, "");
	json_object_foreach (graph, id, node) {
		if (has(node, "parent"))
			continue;
		fputs("\nby links that were not reported:\n", out);
		build_tree(graph, node);
		print_subtree(out, graph, node, "");
	}
	json_decref(graph);
}

static void
print_dot_node(FILE *out, const json_t *node, bool is_self)
{
	struct escaped name = escape(text_at(node, "host_name"));

	fprintf(out, "\t\"%s\" [label=\"\\N%s", escape(text_at(node, "node")).s,
	        name.s[0] != '\0' ? "\\n" : "");
	/* Graphviz reads HTML entities in any label. */
	for (const char *at = name.s; *at != '\0'; at++)
		fprintf(out, *at == '&' ? "%camp;" : "%c", *at);
	fprintf(out, "\"%s];\n", is_self ? ", style=bold" : "");
}

void
print_dot(FILE *out, json_t *reply)
{
	json_t *graph = graph_of(reply), *node, *cost;
	const char *from, *to;

	fputs("graph mesh {\n\tnode [shape=box];\n", out);
	json_object_foreach (graph, from, node)
		print_dot_node(out, node, strcmp(from, text_at(reply, "node")) == 0);
	json_object_foreach (graph, from, node) {
		json_object_foreach (json_object_get(node, "links"), to, cost) {
			if (strcmp(from, to) > 0)
				continue;
			fprintf(out, "\t\"%s\" -- \"%s\"", escape(from).s, escape(to).s);
			if (json_real_value(cost) > 0)
				fprintf(out, " [label=\"%.1f\"]", json_real_value(cost));
			fputs(";\n", out);
		}
	}
	fputs("}\n", out);
	json_decref(graph);
}

static json_t *
netjson_node(const json_t *node)
{
	return json_pack("{ss sO* s{sO* sO* sO* sO* sO*}}", "id", text_at(node, "node"), "label",
	                 json_object_get(node, "host_name"), "properties", "identity",
	                 json_object_get(node, "identity"), "version",
	                 json_object_get(node, "version"), "hops", json_object_get(node, "hops"),
	                 "address_clash", json_object_get(node, "address_clash"), "gateway",
	                 json_object_get(node, "gateway"));
}

/* NetJSON wants a cost for every link. */
static json_t *
netjson_link(const char *from, const char *to, double cost)
{
	return json_pack("{ss ss sf ss*}", "source", from, "target", to, "cost",
	                 cost > 0 ? cost : 1.0, "cost_text", cost > 0 ? NULL : "unknown");
}

void
print_netjson(FILE *out, json_t *reply)
{
	json_t *graph = graph_of(reply), *nodes = json_array(), *links = json_array();
	json_t *node, *cost, *document;
	const char *from, *to;

	json_object_foreach (graph, from, node) {
		json_array_append_new(nodes, netjson_node(node));
		json_object_foreach (json_object_get(node, "links"), to, cost)
			if (strcmp(from, to) < 0)
				json_array_append_new(
				    links, netjson_link(from, to, json_real_value(cost)));
	}
	document = json_pack("{ss ss ss ss ss so so}", "type", "NetworkGraph", "protocol", "traild",
	                     "version", text_at(reply, "version"), "metric", "traild_cost",
	                     "router_id", text_at(reply, "node"), "nodes", nodes, "links", links);
	print_json(out, document);
	json_decref(document);
	json_decref(graph);
}
