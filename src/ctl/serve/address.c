/* Where the server listens, and the names by which it may be called there. */
#include <errno.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "ctl/serve/internal.h"

#define PORT_DIGITS_MAX 5

/* Reads an IPv4 address, an IPv6 address in brackets, or localhost. Gives what follows, or NULL. */
static const char *
parse_host(const char *text, struct ip_addr *addr)
{
	bool bracketed = text[0] == '[';
	size_t len = strcspn(text + bracketed, bracketed ? "]" : ":");
	struct line host = line_format("%.*s", (int)len, text + bracketed);
	const char *rest = text + bracketed + len;

	if (bracketed && *rest++ != ']')
		return NULL;
	return ip_parse(strcasecmp(host.s, "localhost") == 0 ? "127.0.0.1" : host.s, addr) ? rest
	                                                                                   : NULL;
}

static bool
parse_port(const char *text, uint16_t *port)
{
	size_t digits = text[0] == ':' ? strspn(text + 1, "0123456789") : 0;
	unsigned long number;

	if (digits == 0 || digits > PORT_DIGITS_MAX || text[1 + digits] != '\0')
		return false;
	number = strtoul(text + 1, NULL, 10);
	*port = (uint16_t)number;
	return number <= UINT16_MAX;
}

bool
endpoint_parse(const char *text, struct endpoint *endpoint, struct line *problem)
{
	const char *rest = parse_host(text, &endpoint->addr);

	if (rest == NULL || rest[0] != ':')
		return refuse(
		    problem,
		    "\"%s\" is not an address and a port; write it like 127.0.0.1:8724 or "
		    "[::1]:8724, or 0.0.0.0:8724 for every interface",
		    text);
	if (!parse_port(rest, &endpoint->port))
		return refuse(problem, "\"%s\" is not a port; use a number up to 65535", rest + 1);
	return true;
}

struct line
endpoint_text(const struct endpoint *endpoint)
{
	return line_format(ip_is_v4(&endpoint->addr) ? "%s:%u" : "[%s]:%u",
	                   ip_text(&endpoint->addr).s, endpoint->port);
}

static const char *
advice(int error)
{
	switch (error) {
	case EADDRINUSE:
		return "; stop the other server, or name another port";
	case EADDRNOTAVAIL:
		return "; name an address that this machine has";
	case EACCES:
		return "; name a port above 1023";
	default:
		return "";
	}
}

int
endpoint_listen(struct endpoint *endpoint, struct line *problem)
{
	union {
		struct sockaddr any;
		struct sockaddr_in v4;
		struct sockaddr_in6 v6;
	} local = { .v6 = { .sin6_family = AF_INET6, .sin6_port = htons(endpoint->port) } };
	bool v4 = ip_is_v4(&endpoint->addr);
	socklen_t len = v4 ? sizeof(local.v4) : sizeof(local.v6);
	int fd, error;

	if (v4)
		local.v4 = (struct sockaddr_in){ .sin_family = AF_INET,
			                         .sin_port = htons(endpoint->port),
			                         .sin_addr = { htonl(ip_low32(&endpoint->addr)) } };
	else
		memcpy(&local.v6.sin6_addr, endpoint->addr.bytes, sizeof(local.v6.sin6_addr));
	fd = socket(local.any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (fd >= 0 && evutil_make_listen_socket_reuseable(fd) == 0 &&
	    bind(fd, &local.any, len) == 0 && listen(fd, SOMAXCONN) == 0 &&
	    getsockname(fd, &local.any, &len) == 0) {
		endpoint->port = ntohs(v4 ? local.v4.sin_port : local.v6.sin6_port);
		return fd;
	}
	error = errno;
	refuse(problem, "cannot listen on %s: %s%s", endpoint_text(endpoint).s, strerror(error),
	       advice(error));
	if (fd >= 0)
		close(fd);
	return -1;
}

bool
is_loopback(const struct ip_addr *addr)
{
	static const struct ip_addr loopback6 = { { [15] = 1 } };

	return ip_is_v4(addr) ? ip_low32(addr) >> 24 == IN_LOOPBACKNET : ip_equal(addr, &loopback6);
}

bool
host_is_loopback(const char *host)
{
	struct endpoint named;
	const char *rest = parse_host(host, &named.addr);

	return rest != NULL && is_loopback(&named.addr) &&
	       (rest[0] == '\0' || parse_port(rest, &named.port));
}
