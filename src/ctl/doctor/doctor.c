/* Asks the daemon, if there is one, inspects the machine, and passes both to the checks. */
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "ctl/client.h"
#include "ctl/doctor/doctor.h"
#include "ctl/doctor/internal.h"

#define GREETINGS 3 /* a radio loses some */
#define GREETING_GAP_USEC 600000

/* Gives the reply, or else NULL and a finding that says why. */
static json_t *
ask(json_t *findings, struct client *client, const char *request)
{
	json_t *reply = client_ask(client, request);

	if (reply != NULL)
		return reply;
	if (client->absent)
		finding(findings, SEVERITY_FAULT, "daemon_absent",
		        "run \"systemctl start traild\", and \"journalctl -u traild\" if it stops; "
		        "or name its socket with -s",
		        "traild is not running on %s, so no neighbor was asked", client->socket);
	else
		finding(findings, SEVERITY_FAULT, "daemon_unreachable", client->problem.s,
		        "traild could not be asked");
	return NULL;
}

static void
examine_mesh(json_t *findings, struct client *client, const json_t *status)
{
	json_t *reply = ask(findings, client, "show routes");
	struct timespec start, end;

	check_daemon(findings, status, reply);
	clock_gettime(CLOCK_MONOTONIC, &start);
	for (int i = 0; i < GREETINGS && reply != NULL && has(status, "address"); i++) {
		json_decref(reply);
		reply = ask(findings, client, "greet");
		usleep(GREETING_GAP_USEC);
	}
	if (reply != NULL) {
		json_decref(reply);
		reply = ask(findings, client, "show neighbors");
	}
	clock_gettime(CLOCK_MONOTONIC, &end);
	if (reply != NULL)
		check_neighbors(findings, status, reply,
		                (double)(end.tv_sec - start.tv_sec) +
		                    (double)(end.tv_nsec - start.tv_nsec) / 1e9);
	json_decref(reply);
}

static void
adopt_list(struct settings *settings, const json_t *config, const char *key,
           bool (*add)(struct settings *, const char *, struct line *))
{
	const json_t *item;
	struct line ignored;
	size_t i;

	json_array_foreach (json_object_get(config, key), i, item)
		add(settings,
		    json_is_string(item) ? json_string_value(item) : text_at(item, "prefix"),
		    &ignored);
}

/* Takes the settings that the checks need from the running daemon's replies. */
static void
adopt_settings(struct settings *settings, const json_t *config, const json_t *status)
{
	const json_t *iface;
	struct line ignored;
	size_t i;

	settings_init(settings);
	json_array_foreach (json_object_get(config, "interfaces"), i, iface)
		add_iface(settings, text_at(iface, "name"), &ignored);
	adopt_list(settings, config, "announce", add_announce);
	adopt_list(settings, config, "multicast_groups", add_multicast_group);
	adopt_list(settings, config, "multicast_ports", add_multicast_port);
	settings->host.router.multicast.off = !true_at(config, "multicast");
	set_address(settings, text_at(status, "address"), &ignored);
	set_ipv6_prefix(settings, text_at(config, "ipv6_prefix"), &ignored);
	settings->host.port = (uint16_t)number_at(config, "port");
}

/* The daemon reads the files itself, since its flags and permissions differ from trailctl's. */
static void
examine_files_in_use(json_t *findings, struct client *client)
{
	json_t *reply = ask(findings, client, "check");

	if (has(reply, "problem"))
		finding(findings, SEVERITY_WARNING, "reload_refused", text_at(reply, "problem"),
		        "traild would refuse a reload, and may not start again as it runs now");
	json_decref(reply);
}

static void
examine_files(json_t *findings, struct settings *settings, const struct invocation *call)
{
	struct flags flags = { .config = call->config,
		               .ifaces = call->arguments,
		               .iface_count = call->argument_count };
	struct line problem;

	/* An ordinary user is not meant to be able to read the key. */
	flags.no_auth = geteuid() != 0;
	if (settings_load(settings, &flags, &problem))
		finding(findings, SEVERITY_OK, "settings", NULL, "the configuration is in order");
	else
		finding(findings, SEVERITY_FAULT, "settings_refused", problem.s,
		        "traild would not start from its configuration file alone");
}

static void
examine_machine(json_t *findings, struct host_settings *settings, const json_t *status)
{
	struct kernel_info kernel = kernel_inspect();
	struct firewall_info firewall;

	check_kernel(findings, &kernel);
	ifaces_expand(settings);
	for (size_t i = 0; i < settings->iface_count; i++) {
		struct iface_info info = iface_inspect(settings->iface[i].name);

		check_iface(findings, &info);
	}
	if (!kernel.privileged || kernel.no_nftables || settings->iface_count == 0)
		return;
	if (settings->address_from_iface)
		prefix_parse("10.77.0.0/16", &settings->router.address); /* any will do */
	firewall = firewall_inspect(settings);
	firewall.ifaces = json_object_get(status, "interfaces");
	firewall.uplinks = json_object_get(status, "uplinks");
	check_firewall(findings, &firewall, settings);
	check_group_route(findings, &firewall, settings);
	json_decref(firewall.ruleset);
	foreign_free(&firewall.routes);
}

static void
print_findings(FILE *out, const json_t *findings)
{
	const json_t *item;
	size_t i;

	json_array_foreach (findings, i, item) {
		fprintf(out, "%-8s %s\n", text_at(item, "severity"), text_at(item, "text"));
		if (has(item, "cure"))
			fprintf(out, "%-8s cure: %s\n", "", text_at(item, "cure"));
	}
}

int
run_doctor(const struct invocation *call, struct line *problem)
{
	struct client client;
	json_t *findings, *status, *config = NULL, *report;
	struct settings settings;
	bool healthy;

	settings_init(&settings);
	if (!set_ifaces(&settings, call->arguments, call->argument_count, problem))
		return EXIT_USAGE;
	client_init(&client, call->socket, call->config);
	findings = json_array();
	status = ask(findings, &client, "show status");
	if (status != NULL)
		config = ask(findings, &client, "show config");
	if (config != NULL) {
		adopt_settings(&settings, config, status);
		examine_files_in_use(findings, &client);
	} else {
		examine_files(findings, &settings, call);
	}
	set_ifaces(&settings, call->arguments, call->argument_count, problem);
	examine_machine(findings, &settings.host, status);
	if (config != NULL)
		examine_mesh(findings, &client, status);
	client_close(&client);

	healthy = !findings_have_fault(findings);
	report = json_pack("{sb so}", "healthy", healthy, "findings", findings);
	if (call->json)
		print_json(stdout, report);
	else
		print_findings(stdout, findings);
	json_decref(report);
	json_decref(config);
	json_decref(status);
	return healthy ? EXIT_SUCCESS : EXIT_FAILURE;
}
