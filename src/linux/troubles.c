/* What is wrong with the machine and traild cannot mend. Each is logged once, and kept for show. */
#include <stdarg.h>
#include <string.h>

#include "linux/internal.h"

/* Of the events, and of the doctor's findings. */
static const char *const names[TROUBLES] = {
	[TROUBLE_RELAY] = "relay_blocked",
	[TROUBLE_DIVERTED] = "mesh_diverted",
	[TROUBLE_OVERLAP] = "prefix_overlap",
	[TROUBLE_UNDO] = "undo_unsaved",
	[TROUBLE_ADDRESS] = "address_unsaved",
	[TROUBLE_NAT] = "nat_failed",
	[TROUBLE_REDISTRIBUTION] = "too_many_prefixes",
	[TROUBLE_UNREAD] = "routes_unread",
};

void
trouble_raise(struct host *host, enum trouble_kind kind, const char *cure, const char *format, ...)
{
	struct trouble *trouble = &host->trouble[kind], now = { .cure = cure };
	va_list args;

	va_start(args, format);
	vsnprintf(now.text, sizeof(now.text), format, args);
	va_end(args);
	if (strcmp(now.text, trouble->text) != 0)
		host_log(host, EVENT_WARNING, names[kind], "%s; %s", now.text, cure);
	*trouble = now;
}

void
trouble_suspend(struct host *host, enum trouble_kind kind)
{
	host->trouble[kind].cure = NULL;
}

void
trouble_clear(struct host *host, enum trouble_kind kind)
{
	struct trouble *trouble = &host->trouble[kind];

	if (trouble->text[0] == '\0')
		return;
	host_log(host, EVENT_INFO, "trouble_over", "no longer so: %s", trouble->text);
	*trouble = (struct trouble){ 0 };
}

void
host_troubles(const struct host *host, void (*visit)(void *, const struct trouble_view *),
              void *arg)
{
	for (size_t i = 0; i < TROUBLES; i++) {
		const struct trouble *trouble = &host->trouble[i];

		if (trouble->cure != NULL)
			visit(arg,
			      &(struct trouble_view){ names[i], trouble->text, trouble->cure });
	}
	catch_troubles(host, visit, arg);
}
