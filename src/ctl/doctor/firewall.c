/*
 * A rule that tests something this file does not model is taken not to match. So a packet is
 * called dropped only by rules that were understood, or by a policy, and if a skipped rule could
 * have saved it, the answer says so.
 */
#include <string.h>
#include <strings.h>

#include "ctl/doctor/internal.h"

#define JUMPS_MAX 16 /* as in the kernel */

enum answer {
	NO,
	MAYBE,
	YES,
};

enum action {
	ACTION_NONE,
	ACTION_ACCEPT,
	ACTION_DROP,
	ACTION_RETURN,
	ACTION_JUMP,
	ACTION_GOTO,
	ACTION_MASQUERADE,
	ACTION_SNAT,
};

struct walk {
	const json_t *objects;
	const struct test_packet *packet;
	const json_t *base; /* the chain at whose hook the walk began */
	const char *target; /* of the last jump or goto */
	bool doubtful;
	bool may_translate;
};

/* The ruleset's object at the index, if it is of the kind, in this table, and has that name. */
static const json_t *
object_at(const struct walk *w, size_t index, const char *kind, const char *key, const char *name)
{
	const json_t *object = json_object_get(json_array_get(w->objects, index), kind);

	if (text_is(object, "family", text_at(w->base, "family")) &&
	    text_is(object, "table", text_at(w->base, "table")) && text_is(object, key, name))
		return object;
	return NULL;
}

static json_t *
meta_value(const struct test_packet *p, const char *key)
{
	if (strcmp(key, "iifname") == 0 || strcmp(key, "iif") == 0)
		return json_string(p->in);
	if (strcmp(key, "oifname") == 0 || strcmp(key, "oif") == 0)
		return json_string(p->out);
	if (strcmp(key, "l4proto") == 0)
		return json_string(p->protocol);
	if (strcmp(key, "nfproto") == 0)
		return json_string(ip_is_v4(&p->source) ? "ipv4" : "ipv6");
	return NULL;
}

static json_t *
payload_value(const struct test_packet *p, const char *header, const char *field)
{
	bool is_network = strcmp(header, ip_is_v4(&p->source) ? "ip" : "ip6") == 0;
	bool is_transport = strcmp(header, p->protocol) == 0 || strcmp(header, "th") == 0;

	if (header[0] == '\0' || strcmp(header, "ether") == 0)
		return NULL;
	if (!is_network && !is_transport)
		return json_null();
	if (strcmp(field, "saddr") == 0)
		return json_string(ip_text(&p->source).s);
	if (strcmp(field, "daddr") == 0)
		return json_string(ip_text(&p->destination).s);
	if (strcmp(field, "protocol") == 0 || strcmp(field, "nexthdr") == 0)
		return json_string(p->protocol);
	if (strcmp(field, "sport") == 0 && p->source_port != 0)
		return json_integer(p->source_port);
	if (strcmp(field, "sport") == 0 || strcmp(field, "dport") == 0)
		return json_integer(p->port);
	return NULL;
}

/* traild's own table has a packet that tracking calls invalid go untracked from forwarding on. */
static const char *
state_of(const struct walk *w)
{
	if (w->packet->oddity == ODDITY_REPLY)
		return "established";
	if (w->packet->oddity != ODDITY_ONE_WAY)
		return "new";
	return text_is(w->base, "hook", "prerouting") ? "invalid" : "untracked";
}

static bool
is_strict_reverse_path(const json_t *fib)
{
	const json_t *flag;
	size_t i;

	json_array_foreach (json_object_get(fib, "flags"), i, flag)
		if (json_is_string(flag) && strcmp(json_string_value(flag), "iif") == 0)
			return text_is(fib, "result", "oif");
	return false;
}

/* What the expression gives for the packet: NULL if that is unknown, and JSON's null if the packet
 * has no such header. */
static json_t *
value_of(const struct walk *w, const json_t *expression)
{
	const struct test_packet *p = w->packet;
	const json_t *payload = json_object_get(expression, "payload");

	if (payload != NULL)
		return payload_value(p, text_at(payload, "protocol"), text_at(payload, "field"));
	if (text_is(json_object_get(expression, "ct"), "key", "state"))
		return json_string(state_of(w));
	return meta_value(p, text_at(json_object_get(expression, "meta"), "key"));
}

/* Orders two numbers, or two addresses. */
static int
compare(const json_t *a, const json_t *b)
{
	struct ip_addr x, y;

	if (json_is_string(a) && json_is_string(b) && ip_parse(json_string_value(a), &x) &&
	    ip_parse(json_string_value(b), &y))
		return memcmp(&x, &y, sizeof(x));
	return (json_number_value(a) > json_number_value(b)) -
	       (json_number_value(a) < json_number_value(b));
}

static bool
matches(const json_t *value, const json_t *pattern)
{
	const json_t *range, *prefix;
	const char *text = json_string_value(value);
	size_t len;
	struct ip_prefix network;
	struct ip_addr addr;

	if (has(pattern, "elem"))
		pattern = json_object_get(json_object_get(pattern, "elem"), "val");
	range = json_object_get(pattern, "range");
	prefix = json_object_get(pattern, "prefix");
	len = json_string_length(pattern);
	if (range != NULL)
		return compare(value, json_array_get(range, 0)) >= 0 &&
		       compare(value, json_array_get(range, 1)) <= 0;
	if (prefix != NULL)
		return text != NULL && ip_parse(text, &addr) &&
		       prefix_parse(
		           line_format("%s/%.0f", text_at(prefix, "addr"), number_at(prefix, "len"))
		               .s,
		           &network) &&
		       prefix_contains(&network, &addr);
	if (text != NULL && len > 0 && json_string_value(pattern)[len - 1] == '*')
		return strncmp(text, json_string_value(pattern), len - 1) == 0;
	return json_equal(value, pattern);
}

/* The members of a named or anonymous set or map, or the operand itself. */
static const json_t *
members_of(const struct walk *w, const json_t *operand, const char *kind)
{
	const char *name = json_string_value(operand);

	if (name == NULL || name[0] != '@')
		return has(operand, "set") ? json_object_get(operand, "set") : operand;
	for (size_t i = 0; i < json_array_size(w->objects); i++)
		if (object_at(w, i, kind, "name", name + 1) != NULL)
			return json_object_get(object_at(w, i, kind, "name", name + 1), "elem");
	return NULL;
}

static enum answer
try_match(const struct walk *w, const json_t *match)
{
	const json_t *members = members_of(w, json_object_get(match, "right"), "set"), *member;
	json_t *value = value_of(w, json_object_get(match, "left"));
	const char *op = text_at(match, "op");
	bool found;
	size_t i;

	if (value == NULL || json_is_null(value))
		return value == NULL ? MAYBE : NO;
	found = matches(value, members);
	json_array_foreach (members, i, member)
		found = found || matches(value, member);
	if (op[0] == '<' || op[0] == '>')
		found = (found && op[1] == '=') ||
		        compare(value, members) * (op[0] == '<' ? -1 : 1) > 0;
	json_decref(value);
	return found != (strcmp(op, "!=") == 0) ? YES : NO;
}

/* The verdict that a map gives, or NULL. */
static const json_t *
look_up(struct walk *w, const json_t *vmap)
{
	json_t *value = value_of(w, json_object_get(vmap, "key"));
	const json_t *pair, *verdict = NULL;
	size_t i;

	if (value == NULL) {
		w->doubtful = true;
		return NULL;
	}
	json_array_foreach (members_of(w, json_object_get(vmap, "data"), "map"), i, pair)
		if (matches(value, json_array_get(pair, 0)))
			verdict = json_array_get(pair, 1);
	json_decref(value);
	return verdict;
}

static enum action
action_of(struct walk *w, const json_t *statement)
{
	static const struct {
		const char *name;
		enum action action;
	} verdicts[] = {
		{ "accept", ACTION_ACCEPT }, { "drop", ACTION_DROP },
		{ "reject", ACTION_DROP },   { "return", ACTION_RETURN },
		{ "jump", ACTION_JUMP },     { "goto", ACTION_GOTO },
		{ "snat", ACTION_SNAT },     { "masquerade", ACTION_MASQUERADE },
	};

	if (has(statement, "vmap"))
		statement = look_up(w, json_object_get(statement, "vmap"));
	for (size_t i = 0; i < COUNT_OF(verdicts); i++) {
		const json_t *verdict = json_object_get(statement, verdicts[i].name);
		const char *target = text_at(json_object_get(statement, "xt"), "name");

		if (verdict != NULL || strcasecmp(target, verdicts[i].name) == 0) {
			w->target = text_at(verdict, "target");
			return verdicts[i].action;
		}
	}
	return ACTION_NONE;
}

static bool
ends_in_drop(const json_t *rule)
{
	const json_t *statements = json_object_get(rule, "expr");

	return json_object_get(json_array_get(statements, json_array_size(statements) - 1), "drop");
}

static enum answer
try_statement(const struct walk *w, const json_t *rule, const json_t *statement)
{
	const json_t *xt = json_object_get(statement, "xt");
	const json_t *match = json_object_get(statement, "match");
	bool astray = w->packet->oddity == ODDITY_WAY_BACK;

	/* The result is compared with "exists", or else with "missing" or zero. */
	if (is_strict_reverse_path(json_object_get(json_object_get(match, "left"), "fib")))
		return (true_at(match, "right") == text_is(match, "op", "!=")) == astray ? YES : NO;
	/* nft does not show iptables' options, but only an inverted test is used to drop. */
	if (text_is(xt, "name", "rpfilter"))
		return ends_in_drop(rule) == astray ? YES : NO;
	if (match != NULL)
		return try_match(w, match);
	if (xt != NULL)
		return text_is(xt, "type", "target") || text_is(xt, "name", "comment") ? YES
		                                                                       : MAYBE;
	/* One packet is within any limit, and so not "over" it. */
	if (true_at(json_object_get(statement, "limit"), "inv") ||
	    true_at(json_object_get(statement, "quota"), "inv"))
		return NO;
	return has(statement, "meter") || has(statement, "set") || has(statement, "ct count")
	           ? MAYBE
	           : YES;
}

static enum action
run_rule(struct walk *w, const json_t *rule)
{
	enum answer applies = YES;
	const json_t *statement;
	size_t i;

	json_array_foreach (json_object_get(rule, "expr"), i, statement) {
		enum answer answer = try_statement(w, rule, statement);
		enum action action;

		applies = LESSER(applies, answer);
		if (applies == NO)
			break;
		action = action_of(w, statement);
		w->may_translate |= action >= ACTION_MASQUERADE;
		if (action != ACTION_NONE && applies == YES)
			return action;
		if (action != ACTION_NONE && action != ACTION_DROP)
			w->doubtful = true;
	}
	return ACTION_NONE;
}

static enum action
run_base_chain(struct walk *w)
{
	struct frame {
		const char *chain;
		size_t next;
	} stack[JUMPS_MAX + 1] = { { text_at(w->base, "name"), 0 } };
	size_t depth = 1;

	while (depth > 0) {
		struct frame *top = &stack[depth - 1];
		enum action action = ACTION_RETURN;

		if (top->next < json_array_size(w->objects))
			action =
			    run_rule(w, object_at(w, top->next++, "rule", "chain", top->chain));
		if (action == ACTION_ACCEPT || action == ACTION_DROP || action >= ACTION_MASQUERADE)
			return action;
		if (action == ACTION_RETURN)
			depth--;
		else if (action == ACTION_GOTO)
			*top = (struct frame){ w->target, 0 };
		else if (action == ACTION_JUMP && depth < COUNT_OF(stack))
			stack[depth++] = (struct frame){ w->target, 0 };
	}
	return text_is(w->base, "policy", "drop") ? ACTION_DROP : ACTION_ACCEPT;
}

static bool
sees_packet(const json_t *chain, const struct test_packet *packet)
{
	static const char *const hooks[][4] = {
		[DIRECTION_IN] = { "prerouting", "input" },
		[DIRECTION_OUT] = { "output", "postrouting" },
		[DIRECTION_FORWARD] = { "prerouting", "forward", "postrouting" },
	};

	if (!text_is(chain, "family", "inet") &&
	    !text_is(chain, "family", ip_is_v4(&packet->source) ? "ip" : "ip6"))
		return false;
	for (const char *const *hook = hooks[packet->direction]; *hook != NULL; hook++)
		if (text_is(chain, "hook", *hook))
			return true;
	return false;
}

struct verdict
firewall_try(const json_t *ruleset, const struct test_packet *packet)
{
	const json_t *objects = json_object_get(ruleset, "nftables"), *object;
	const json_t *nat = NULL; /* the earliest chain that changes the source */
	struct verdict verdict = { 0 };
	size_t i;

	json_array_foreach (objects, i, object) {
		struct walk w = { objects, packet, json_object_get(object, "chain"), .target = "" };
		enum action action = sees_packet(w.base, packet) ? run_base_chain(&w) : ACTION_NONE;

		if (action >= ACTION_MASQUERADE &&
		    (nat == NULL || number_at(w.base, "prio") < number_at(nat, "prio"))) {
			nat = w.base;
			verdict.masqueraded = action == ACTION_MASQUERADE;
		}
		verdict.may_translate |=
		    w.may_translate || (w.doubtful && text_is(w.base, "type", "nat") &&
		                        text_is(w.base, "hook", "postrouting"));
		if (action == ACTION_DROP && (!verdict.dropped || verdict.doubtful)) {
			verdict.dropped = true;
			verdict.doubtful = w.doubtful;
			verdict.chain = w.base;
		}
	}
	return verdict;
}

bool
firewall_has_chain(const json_t *ruleset, const json_t *beside, const char *name)
{
	const struct walk w = { .objects = json_object_get(ruleset, "nftables"), .base = beside };

	for (size_t i = 0; i < json_array_size(w.objects); i++)
		if (object_at(&w, i, "chain", "name", name) != NULL)
			return true;
	return false;
}
