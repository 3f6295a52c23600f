/* Which interfaces are the mesh's: those that the settings name, and those that fit a pattern. */
#include <string.h>

#include "linux/internal.h"

struct choice {
	struct host *host;
	struct host_iface item[IFACES_MAX];
	size_t count;
	bool newcomers; /* those that have a slot are chosen first, so that they keep it */
	char left_out[IFACE_NAME_SIZE];
};

static unsigned
slot_named(const struct host *host, const char *name)
{
	unsigned slot = 0;

	while (slot < IFACES_MAX && strcmp(host->iface[slot].wanted.name, name) != 0)
		slot++;
	return slot;
}

static void
choose(struct choice *choice, const char *name, struct host_iface item)
{
	snprintf(item.name, sizeof(item.name), "%s", name);
	if (choice->count < IFACES_MAX)
		choice->item[choice->count++] = item;
	else if (choice->left_out[0] == '\0')
		memcpy(choice->left_out, item.name, sizeof(item.name));
}

static void
choose_by_pattern(void *arg, const struct netdev *dev)
{
	struct choice *choice = arg;
	const struct host_iface *entry = host_iface_for(&choice->host->settings, dev->name);

	if (entry != NULL && iface_is_pattern(entry->name) && netdev_suits_pattern(dev) &&
	    choice->newcomers == (slot_named(choice->host, dev->name) == IFACES_MAX))
		choose(choice, dev->name, *entry);
}

static int
choose_all(struct host *host, struct choice *choice)
{
	const struct host_settings *settings = &host->settings;
	bool patterns = false;
	int error = 0;

	for (size_t i = 0; i < settings->iface_count; i++) {
		if (iface_is_pattern(settings->iface[i].name))
			patterns = true;
		else
			choose(choice, settings->iface[i].name, settings->iface[i]);
	}
	if (patterns)
		error = netdev_each(&host->requests, choose_by_pattern, choice);
	if (host->overlay.dev.ifindex != 0 && !host->overlay.unwanted)
		choose(choice, OVERLAY_NAME,
		       (struct host_iface){ .cost = GREATER(host->overlay.cost, 1),
		                            .cost_is_set = host->overlay.cost_is_set });
	choice->newcomers = true;
	if (patterns && error == 0)
		error = netdev_each(&host->requests, choose_by_pattern, choice);
	return error;
}

int
slots_assign(struct host *host, void (*vacate)(struct host *, struct iface *))
{
	struct choice choice = { .host = host };
	bool keep[IFACES_MAX + 1] = { false };
	int error = choose_all(host, &choice);

	if (error != 0)
		return error;
	for (size_t i = 0; i < choice.count; i++)
		keep[slot_named(host, choice.item[i].name)] = true;
	for (size_t slot = 0; slot < IFACES_MAX; slot++) {
		if (!keep[slot])
			vacate(host, &host->iface[slot]);
	}
	for (size_t i = 0; i < choice.count; i++) {
		unsigned slot = slot_named(host, choice.item[i].name);

		host->iface[slot < IFACES_MAX ? slot : slot_named(host, "")].wanted =
		    choice.item[i];
	}
	if (choice.left_out[0] != '\0' && host->left_out[0] == '\0')
		host_log(host, EVENT_WARNING, "interface_waiting",
		         "waiting for %s: traild has %d interfaces already", choice.left_out,
		         IFACES_MAX);
	memcpy(host->left_out, choice.left_out, sizeof(host->left_out));
	return 0;
}

/* The first slot, from that one on, that an entry of the settings has filled; or IFACES_MAX. */
static unsigned
slot_of_entry(const struct host *host, const struct host_iface *entry, unsigned slot)
{
	for (; slot < IFACES_MAX; slot++) {
		const char *name = host->iface[slot].wanted.name;

		if (name[0] != '\0' && strcmp(name, OVERLAY_NAME) != 0 &&
		    host_iface_for(&host->settings, name) == entry)
			break;
	}
	return slot;
}

const struct netdev *
slots_first(const struct host *host)
{
	static const struct netdev absent;
	unsigned slot = slot_of_entry(host, &host->settings.iface[0], 0);

	return slot < IFACES_MAX ? &host->iface[slot].dev : &absent;
}

static struct host_iface_view
view_of(const struct host *host, const struct iface *iface)
{
	const struct cell *cell = wifi_cell(&host->wifi, (unsigned)(iface - host->iface));
	struct host_iface_view view = {
		.name = iface->wanted.name,
		.waiting = iface->waiting,
		.mtu = iface->dev.mtu,
		.cell = cell != NULL ? &cell->bssid : NULL,
		.overlay = iface->tunnel.carrier && host->overlay.dev.up ? OVERLAY_NAME : NULL,
		.caveat = iface->tunnel.caveat,
	};

	if (view.waiting == NULL && host->router == NULL)
		view.waiting = "this node has no address yet";
	return view;
}

void
host_ifaces(const struct host *host, void (*visit)(void *, const struct host_iface_view *),
            void *arg)
{
	struct host_iface_view view;
	unsigned slot;

	for (size_t i = 0; i < host->settings.iface_count; i++) {
		const struct host_iface *entry = &host->settings.iface[i];

		for (slot = 0; (slot = slot_of_entry(host, entry, slot)) < IFACES_MAX; slot++) {
			view = view_of(host, &host->iface[slot]);
			visit(arg, &view);
		}
	}
	if ((slot = slot_named(host, OVERLAY_NAME)) < IFACES_MAX) {
		view = view_of(host, &host->iface[slot]);
		visit(arg, &view);
	}
	if (host->left_out[0] != '\0')
		visit(arg, &(struct host_iface_view){
		               .name = host->left_out,
		               .waiting = "traild has as many interfaces as it can take" });
}
