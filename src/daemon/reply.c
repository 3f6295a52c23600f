#include <event2/buffer.h>
#include <string.h>

#include "daemon/reply.h"
#include "daemon/text.h"

static int
append(const char *bytes, size_t len, void *arg)
{
	struct reply *reply = arg;

	if (!reply->failed && evbuffer_add(reply->out, bytes, len) != 0)
		reply->failed = true;
	return 0;
}

/* Keys are our own names, and need no escapes. */
static void
start_value(struct reply *reply, const char *key)
{
	if (reply->needs_comma)
		append(",", 1, reply);
	if (key != NULL) {
		append("\"", 1, reply);
		append(key, strlen(key), reply);
		append("\":", 2, reply);
	}
}

void
reply_open(struct reply *reply, const char *key, char bracket)
{
	start_value(reply, key);
	append(&bracket, 1, reply);
	reply->needs_comma = false;
}

void
reply_close(struct reply *reply, char bracket)
{
	append(&bracket, 1, reply);
	reply->needs_comma = true;
}

void
reply_put(struct reply *reply, const char *key, json_t *value)
{
	start_value(reply, key);
	if (value == NULL || json_dump_callback(value, append, reply, JSON_STYLE) != 0)
		reply->failed = true;
	json_decref(value);
	reply->needs_comma = true;
}

void
reply_end_line(struct reply *reply)
{
	append("\n", 1, reply);
	reply->needs_comma = false;
}

void
reply_discard(struct reply *reply)
{
	evbuffer_drain(reply->out, evbuffer_get_length(reply->out));
	*reply = (struct reply){ .out = reply->out };
}

json_t *
text_json(const char *text)
{
	return text != NULL ? json_string(line_clean(text).s) : json_null();
}

json_t *
node_json(node_id node)
{
	return node != NODE_NONE ? json_string(node_text(node).s) : json_null();
}

json_t *
seconds_json(usec span)
{
	return span < NEVER / 2 ? json_real((double)span / (double)SEC(1)) : json_null();
}

json_t *
prefix_json(const struct ip_prefix *prefix)
{
	return prefix != NULL ? json_string(prefix_text(prefix).s) : json_null();
}

json_t *
cost_json(uint32_t cost)
{
	return cost != COST_INFINITE ? json_real((double)cost / COST_UNIT) : json_null();
}
