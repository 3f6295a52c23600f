/* Events about a link. They carry its cost and loss, for programs that follow those. */
#include "core/neighbor/internal.h"

#define LOSS_STEP 0.05

static double *
reported_loss(const struct link *link)
{
	return &((struct link_parts *)link->service_state[NEIGHBOR_SERVICE])->reported_loss;
}

void
link_report(struct link *link, enum event_level level, const char *kind, const char *format, ...)
{
	const struct link_quality quality = { link->iface->config.name, link->cost,
		                              metric_loss(link->metric) };
	va_list args;

	*reported_loss(link) = quality.loss;
	va_start(args, format);
	event_report(link->router,
	             (struct router_event){ level, kind, link->node, .link = &quality }, format,
	             args);
	va_end(args);
}

void
link_report_quality(struct link *link, bool cost_changed)
{
	double loss = metric_loss(link->metric), reported = *reported_loss(link);

	if (cost_changed || GREATER(loss - reported, reported - loss) >= LOSS_STEP)
		link_report(link, EVENT_DEBUG, "link_cost",
		            "link to %s on %s costs %.1f, and loses %.0f%%",
		            node_text(link->node).s, link->iface->config.name,
		            (double)link->cost / COST_UNIT, 100 * loss);
}
