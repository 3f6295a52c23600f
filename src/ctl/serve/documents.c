/* What the feeds hold, and how long each is kept. */
#include <stdlib.h>

#include "ctl/client.h"
#include "ctl/doctor/doctor.h"
#include "ctl/serve/internal.h"

/* Prints the members of the replies to the requests, which end with NULL, as one reply. */
static int
print_replies(const struct invocation *call, const char *const *requests, printer *print,
              struct line *problem)
{
	json_t *all = json_object(), *reply;
	struct client client;

	client_init(&client, call->socket, call->config);
	for (; *requests != NULL && (reply = client_ask(&client, *requests)) != NULL; requests++)
		json_object_update_new(all, reply);
	client_close(&client);
	if (*requests == NULL)
		print(stdout, all);
	*problem = client.problem;
	json_decref(all);
	return *requests == NULL ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int
metrics_document(const struct invocation *call, struct line *problem)
{
	return print_replies(call, (const char *[]){ "metrics", NULL }, print_metrics, problem);
}

static void
print_without_counters(FILE *out, json_t *reply)
{
	json_object_del(reply, "counters");
	json_object_del(reply, "help");
	print_json(out, reply);
}

static int
node_document(const struct invocation *call, struct line *problem)
{
	return print_replies(call, (const char *[]){ "metrics", "show routes", NULL },
	                     print_without_counters, problem);
}

static int
mesh_document(const struct invocation *call, struct line *problem)
{
	return print_replies(call, (const char *[]){ "show topology", NULL }, print_netjson,
	                     problem);
}

/* A fault is a finding like any other, and no failure. */
static int
doctor_document(const struct invocation *call, struct line *problem)
{
	run_doctor(&(struct invocation){ call->socket, call->config, .json = true }, problem);
	return EXIT_SUCCESS;
}

const struct feed_type feed_types[FEED_COUNT] = {
	{ "/metrics", "text/plain; version=0.0.4; charset=utf-8", metrics_document,
	  .lifetime = MSEC(100) },
	{ "/node.json", "application/json", node_document, .lifetime = MSEC(500) },
	{ "/mesh.json", "application/json", mesh_document, .asks_mesh = true, .lifetime = SEC(5),
	  .lifetime_per_kib = MSEC(400) },
	{ "/doctor.json", "application/json", doctor_document, .asks_mesh = true,
	  .lifetime = SEC(20) },
};
