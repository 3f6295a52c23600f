#include "linux/survey.h"
#include "linux/inet.h"
#include "linux/numbers.h"

/* Of 10.0.0.0/8 and fc00::/7, the largest private networks. */
#define PRIVATE_LEN_IPV4 8
#define PRIVATE_LEN_IPV6 7

bool
survey_disturbed(const struct sighting *sighting)
{
	const struct fact_key *key = &sighting->fact.key;

	return key->kind == FACT_ROUTE && key->place == RT_TABLE_MAIN &&
	       sighting->protocol != PROTOCOL_TRAILD && ip_routable(&key->prefix.addr);
}

/* When the list is full, an attached network displaces a mere route. */
static size_t
find_room(struct survey *survey, bool attached)
{
	if (survey->count < SURVEY_MAX)
		return survey->count++;
	for (size_t i = 0; attached && i < SURVEY_MAX; i++) {
		if (!survey->own[i].attached)
			return i;
	}
	return SURVEY_MAX;
}

static void
take_route(void *arg, const struct sighting *sighting)
{
	const struct ip_prefix *prefix = &sighting->fact.key.prefix;
	const struct route_fact *route = &sighting->fact.route;
	bool attached = sighting->protocol == RTPROT_KERNEL ||
	                (sighting->usable && ip_unspecified(&route->hop[0].via));
	struct survey *survey = arg;
	size_t i;

	if (!survey_disturbed(sighting))
		return;
	if (prefix->len == 0) {
		survey->has_default[!ip_is_v4(&prefix->addr)] = true;
		survey->has_uplink[!ip_is_v4(&prefix->addr)] |= sighting->usable;
	} else if ((i = find_room(survey, attached)) < SURVEY_MAX) {
		survey->own[i].prefix = *prefix;
		survey->own[i].attached = attached && !prefix_is_exit(prefix);
	}
}

int
survey_take(struct netlink *nl, struct survey *survey)
{
	struct survey fresh = { 0 };
	int error = fact_dump(nl, FACT_ROUTE, take_route, &fresh);

	if (error == 0)
		*survey = fresh;
	return error;
}

bool
survey_has_default(const struct survey *survey, const struct ip_prefix *of_family)
{
	return survey->has_default[!ip_is_v4(&of_family->addr)];
}

bool
survey_has_uplink(const struct survey *survey, const struct ip_prefix *of_family)
{
	return survey->has_uplink[!ip_is_v4(&of_family->addr)];
}

bool
prefix_is_exit(const struct ip_prefix *prefix)
{
	return prefix->len < (ip_is_v4(&prefix->addr) ? PRIVATE_LEN_IPV4 : PRIVATE_LEN_IPV6);
}

/* A high metric is enough against a route to the same prefix, but a longer prefix would win. */
const char *
survey_objection(const struct survey *survey, const struct ip_prefix *prefix)
{
	if (prefix->len > 0 && prefix_is_exit(prefix) && survey_has_default(survey, prefix))
		return "it would override this node's own default route";
	for (size_t i = 0; i < survey->count; i++) {
		if (survey->own[i].attached && prefix_within(prefix, &survey->own[i].prefix))
			return "it lies within a network of this node's own";
	}
	return NULL;
}

bool
survey_has_route(const struct survey *survey, const struct ip_prefix *prefix)
{
	for (size_t i = 0; i < survey->count; i++) {
		if (prefix_equal(prefix, &survey->own[i].prefix))
			return true;
	}
	return prefix->len == 0 && survey_has_default(survey, prefix);
}

bool
survey_covers(const struct survey *survey, const struct ip_prefix *prefix)
{
	for (size_t i = 0; i < survey->count; i++) {
		if (prefix_within(prefix, &survey->own[i].prefix))
			return true;
	}
	return survey->count == SURVEY_MAX || survey_has_default(survey, prefix);
}
