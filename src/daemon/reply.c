#include <event2/buffer.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/reply.h"
#include "config/settings.h"

#define MILLION 1000000

static void
append(struct reply *reply, const char *bytes, size_t len)
{
	if (!reply->failed && evbuffer_add(reply->out, bytes, len) != 0)
		reply->failed = true;
}

/* Keys are our own names, and need no escapes. */
static void
start_value(struct reply *reply, const char *key, const char *start)
{
	if (reply->needs_comma)
		append(reply, ",", 1);
	if (key != NULL) {
		append(reply, "\"", 1);
		append(reply, key, strlen(key));
		append(reply, "\":", 2);
	}
	append(reply, start, strlen(start));
	reply->needs_comma = true;
}

/* The text is NULL or printable, so only two characters need an escape. */
static void
put_string(struct reply *reply, const char *key, const char *text)
{
	start_value(reply, key, text != NULL ? "\"" : "null");
	if (text == NULL)
		return;
	for (size_t len; text[len = strcspn(text, "\"\\")] != '\0'; text += len + 1) {
		append(reply, text, len);
		append(reply, text[len] == '"' ? "\\\"" : "\\\\", 2);
	}
	append(reply, text, strlen(text));
	append(reply, "\"", 1);
}

void
reply_open(struct reply *reply, const char *key, char bracket)
{
	start_value(reply, key, (char[]){ bracket, '\0' });
	reply->needs_comma = false;
}

void
reply_close(struct reply *reply, char bracket)
{
	append(reply, &bracket, 1);
	reply->needs_comma = true;
}

void
reply_end(struct reply *reply)
{
	append(reply, "}\n", 2);
	reply->needs_comma = false;
}

void
reply_discard(struct reply *reply)
{
	evbuffer_drain(reply->out, evbuffer_get_length(reply->out));
	*reply = (struct reply){ .out = reply->out };
}

void
reply_null(struct reply *reply, const char *key)
{
	start_value(reply, key, "null");
}

void
reply_bool(struct reply *reply, const char *key, bool value)
{
	start_value(reply, key, value ? "true" : "false");
}

void
reply_integer(struct reply *reply, const char *key, int64_t value)
{
	char digits[24];

	snprintf(digits, sizeof(digits), "%" PRId64, value);
	start_value(reply, key, digits);
}

void
reply_integer_if(struct reply *reply, const char *key, bool known, int64_t value)
{
	if (known)
		reply_integer(reply, key, value);
	else
		reply_null(reply, key);
}

static void
reply_millionths(struct reply *reply, const char *key, int64_t millionths)
{
	char digits[32];
	int len = snprintf(digits, sizeof(digits), "%s%lld.%06lld", millionths < 0 ? "-" : "",
	                   llabs(millionths) / MILLION, llabs(millionths) % MILLION);

	while (digits[len - 1] == '0' && digits[len - 2] != '.')
		digits[--len] = '\0';
	start_value(reply, key, digits);
}

void
reply_text(struct reply *reply, const char *key, const char *text)
{
	put_string(reply, key, text != NULL ? line_clean(text).s : NULL);
}

void
reply_prefix(struct reply *reply, const char *key, const struct ip_prefix *prefix)
{
	put_string(reply, key, prefix != NULL ? prefix_text(prefix).s : NULL);
}

void
reply_node(struct reply *reply, const char *key, node_id node)
{
	put_string(reply, key, node != NODE_NONE ? node_text(node).s : NULL);
}

void
reply_seconds(struct reply *reply, const char *key, usec span)
{
	if (span < NEVER / 2)
		reply_millionths(reply, key, span);
	else
		reply_null(reply, key);
}

void
reply_cost(struct reply *reply, const char *key, uint32_t cost)
{
	if (cost != COST_INFINITE)
		reply_millionths(reply, key, (int64_t)cost * MILLION / COST_UNIT);
	else
		reply_null(reply, key);
}

void
reply_share(struct reply *reply, const char *key, double share)
{
	if (share >= 0)
		reply_millionths(reply, key, (int64_t)(share * 1000 + 0.5) * 1000);
	else
		reply_null(reply, key);
}
