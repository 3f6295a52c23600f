/* Answers each request with a file of the page, a feed, or a refusal. */
#include <event2/keyvalq_struct.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "ctl/serve/internal.h"
#include "ctl/serve/serve.h"

#define DEFAULT_ENDPOINT "127.0.0.1:8724"
#define HTTP_FORBIDDEN 403
#define PLAIN_TEXT "text/plain; charset=utf-8"

/* Whatever a host name holds, the browser loads and runs nothing that this server did not send. */
#define CONTENT_POLICY                                                                             \
	"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "                \
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "        \
	"require-trusted-types-for 'script'"

struct server {
	struct event_base *loop;
	struct endpoint endpoint;
	struct visitors visitors;
	struct feed feed[FEED_COUNT];
};

static void
add_header(struct evhttp_request *request, const char *name, const char *value)
{
	evhttp_add_header(evhttp_request_get_output_headers(request), name, value);
}

/* Sends the request's output buffer. For HEAD too, libevent 2.1 would send all of it. */
static void
respond(struct evhttp_request *request, int code, const char *content_type)
{
	struct evbuffer *body = evhttp_request_get_output_buffer(request);

	add_header(request, "Content-Type", content_type);
	add_header(request, "Content-Length", line_format("%zu", evbuffer_get_length(body)).s);
	add_header(request, "Content-Security-Policy", CONTENT_POLICY);
	add_header(request, "X-Content-Type-Options", "nosniff");
	if (evhttp_request_get_command(request) == EVHTTP_REQ_HEAD)
		evbuffer_drain(body, evbuffer_get_length(body));
	evhttp_send_reply(request, code, NULL, NULL);
}

static void
respond_with_text(struct evhttp_request *request, int code, const char *content_type,
                  const char *constant)
{
	evbuffer_add_reference(evhttp_request_get_output_buffer(request), constant,
	                       strlen(constant), NULL, NULL);
	add_header(request, "Cache-Control", "no-cache");
	respond(request, code, content_type);
}

/* The page takes its pace from the headers. All visitors share one copy of the body. */
static void
respond_with_feed(struct evhttp_request *request, const void *subject)
{
	const struct feed *feed = subject;

	evbuffer_add_buffer_reference(evhttp_request_get_output_buffer(request), feed->body);
	add_header(request, "Age", line_format("%d", (int)(feed_age(feed) / SEC(1))).s);
	add_header(request, "Cache-Control",
	           line_format("private, max-age=%d", (int)(feed->lifetime / SEC(1))).s);
	respond(request, feed->failed ? HTTP_SERVUNAVAIL : HTTP_OK,
	        feed->failed ? PLAIN_TEXT : feed->type->content_type);
}

static void
on_feed_done(void *owner, const struct feed *feed)
{
	visitors_wake(&((struct server *)owner)->visitors, feed, respond_with_feed);
}

/* A site can point its own name at 127.0.0.1, and its scripts could then read the answers. */
static bool
names_foreign_host(struct evhttp_request *request)
{
	const char *in_target = evhttp_uri_get_host(evhttp_request_get_evhttp_uri(request));
	const struct evkeyval *header = evhttp_request_get_input_headers(request)->tqh_first;

	for (; header != NULL; header = header->next.tqe_next)
		if (strcasecmp(header->key, "Host") == 0 && !host_is_loopback(header->value))
			return true;
	return in_target != NULL && !host_is_loopback(in_target);
}

/* Another site's page could not read a feed, but it could keep the mesh answering roll calls. */
static bool
comes_from_other_site(struct evhttp_request *request)
{
	const char *site =
	    evhttp_find_header(evhttp_request_get_input_headers(request), "Sec-Fetch-Site");

	return site != NULL && strcmp(site, "same-origin") != 0 && strcmp(site, "none") != 0;
}

static void
serve_feed(struct server *server, struct evhttp_request *request, struct feed *feed)
{
	if (feed->type->asks_mesh && comes_from_other_site(request))
		respond_with_text(request, HTTP_FORBIDDEN, PLAIN_TEXT,
		                  "another site's page may not ask the mesh\n");
	else if (feed_want(feed, server->loop))
		respond_with_feed(request, feed);
	else
		visitor_wait(&server->visitors, request, feed);
}

static void
serve_file(struct evhttp_request *request, const char *path)
{
	static const struct {
		const char *suffix, *content_type;
	} types[] = {
		{ ".html", "text/html; charset=utf-8" },
		{ ".css", "text/css; charset=utf-8" },
		{ ".js", "text/javascript; charset=utf-8" },
		{ ".svg", "image/svg+xml" },
	};
	const char *name = path[0] != '/' ? "" : path[1] == '\0' ? "index.html" : path + 1;
	const char *text = page_file(name);

	for (size_t i = 0; text != NULL && i < COUNT_OF(types); i++) {
		if (strstr(name, types[i].suffix) != NULL) {
			respond_with_text(request, HTTP_OK, types[i].content_type, text);
			return;
		}
	}
	respond_with_text(request, HTTP_NOTFOUND, PLAIN_TEXT,
	                  "there is no such page; the map is at /, and the metrics at /metrics\n");
}

static void
on_request(struct evhttp_request *request, void *arg)
{
	struct server *server = arg;
	const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));

	visitor_asked(&server->visitors, request);
	if ((evhttp_request_get_command(request) & (EVHTTP_REQ_GET | EVHTTP_REQ_HEAD)) == 0) {
		add_header(request, "Allow", "GET, HEAD");
		respond_with_text(request, HTTP_BADMETHOD, PLAIN_TEXT,
		                  "this server is read-only\n");
		return;
	}
	if (is_loopback(&server->endpoint.addr) && names_foreign_host(request)) {
		respond_with_text(request, HTTP_FORBIDDEN, PLAIN_TEXT,
		                  "this server listens on loopback, and answers only to the Host "
		                  "localhost or a loopback address\n");
		return;
	}
	for (struct feed *feed = server->feed; feed < server->feed + FEED_COUNT; feed++) {
		if (path != NULL && strcmp(path, feed->type->path) == 0) {
			serve_feed(server, request, feed);
			return;
		}
	}
	serve_file(request, path != NULL ? path : "");
}

static void
on_signal(evutil_socket_t number, short what, void *loop)
{
	(void)number, (void)what;
	event_base_loopexit(loop, NULL);
}

static void
announce(const struct invocation *call, const struct endpoint *endpoint)
{
	struct line url = line_format("http://%s/", endpoint_text(endpoint).s);
	json_t *reply = json_pack("{ss}", "url", url.s);

	if (call->json)
		print_json(stdout, reply);
	else
		printf("the map is at %s and the metrics at %smetrics\n", url.s, url.s);
	fflush(stdout);
	json_decref(reply);
}

static bool
serve(struct server *server, const struct invocation *call, int fd)
{
	struct event_base *loop = server->loop = must_have(event_base_new());
	struct evhttp *http = must_have(evhttp_new(loop));
	struct event *interrupt = must_have(evsignal_new(loop, SIGINT, on_signal, loop));
	struct event *terminate = must_have(evsignal_new(loop, SIGTERM, on_signal, loop));
	bool stopped;

	signal(SIGPIPE, SIG_IGN);
	signal(SIGCHLD, SIG_DFL);
	event_add(interrupt, NULL);
	event_add(terminate, NULL);
	for (size_t i = 0; i < FEED_COUNT; i++)
		server->feed[i] =
		    (struct feed){ &feed_types[i], call, on_feed_done, .owner = server };
	evhttp_set_gencb(http, on_request, server);
	visitors_open(&server->visitors, loop, http, fd);
	announce(call, &server->endpoint);

	stopped = event_base_dispatch(loop) == 0;

	evhttp_free(http);
	visitors_close(&server->visitors);
	for (size_t i = 0; i < FEED_COUNT; i++)
		feed_close(&server->feed[i]);
	event_free(interrupt);
	event_free(terminate);
	event_base_free(loop);
	return stopped;
}

int
run_serve(const struct invocation *call, struct line *problem)
{
	struct server server = { 0 };
	int fd;

	if (!endpoint_parse(call->argument_count > 0 ? call->arguments[0] : DEFAULT_ENDPOINT,
	                    &server.endpoint, problem))
		return EXIT_USAGE;
	fd = endpoint_listen(&server.endpoint, problem);
	if (fd < 0)
		return EXIT_FAILURE;
	if (serve(&server, call, fd))
		return EXIT_SUCCESS;
	refuse(problem, "the event loop has failed");
	return EXIT_FAILURE;
}
