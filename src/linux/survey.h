/* The routes that the machine has of its own, which the mesh must not override. */
#ifndef TRAILD_LINUX_SURVEY_H
#define TRAILD_LINUX_SURVEY_H

#include "linux/fact.h"

#define SURVEY_MAX 64

struct survey {
	/* For IPv4 and for IPv6. The kernel follows a default route even if its link is dead. */
	bool has_default[2], has_uplink[2];
	struct {
		struct ip_prefix prefix;
		bool attached; /* the network of one of its addresses */
	} own[SURVEY_MAX];
	size_t count;
};

/* On failure the survey stays as it was. */
int survey_take(struct netlink *nl, struct survey *survey);
/* Whether this notification may change it. */
bool survey_disturbed(const struct sighting *sighting);

bool survey_has_default(const struct survey *survey, const struct ip_prefix *of_family);
/* Whether one of those default routes is alive. */
bool survey_has_uplink(const struct survey *survey, const struct ip_prefix *of_family);
/* A default route, or one so broad that it is a default route in all but name. */
bool prefix_is_exit(const struct ip_prefix *prefix);
/* Why a route to an announced prefix must stay out of the main table, or NULL. */
const char *survey_objection(const struct survey *survey, const struct ip_prefix *prefix);
/* Whether the machine has a route to just this prefix, which then comes first. */
bool survey_has_route(const struct survey *survey, const struct ip_prefix *prefix);
/* Whether one of its routes may lead to all of this prefix. */
bool survey_covers(const struct survey *survey, const struct ip_prefix *prefix);

#endif
