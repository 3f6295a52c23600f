/* Sockets, devices and files that need no netlink. An int that is an error is a negated errno. */
#ifndef TRAILD_LINUX_SYS_H
#define TRAILD_LINUX_SYS_H

#include <netinet/in.h>
#include <pthread.h>
#include <stdio.h>

#include "linux/numbers.h"
#include "traild/router.h"

/* inet.c: addresses and packets as the kernel has them. */

#define IPV6_MTU_MIN 1280

int ip_family(const struct ip_addr *addr);
size_t family_size(int family);
/* The family_size() bytes that go on the wire. */
const uint8_t *ip_wire(const struct ip_addr *addr);
struct ip_addr ip_from_wire(int family, const void *bytes);
/* 0.0.0.0/0 or ::/0. */
struct ip_prefix family_default(int family);

bool ip_unspecified(const struct ip_addr *addr);
bool ip_link_scoped(const struct ip_addr *addr);
/* Unicast, and not confined to one link. */
bool ip_routable(const struct ip_addr *addr);
/* The link-local address that RFC 4291 makes of a MAC address. */
struct ip_addr ip_from_mac(const struct mac_addr *mac);
/* The next hop, which does not exist, of unrouted packets. */
struct ip_addr catch_gateway(int family);

/* Of RFC 1071, for a message whose own checksum is zero. */
uint16_t inet_checksum(const uint8_t *bytes, size_t len);

#define UDP6_HEADERS_SIZE 48

struct udp6_flow {
	struct ip_addr from, to;
	uint16_t port; /* at both ends */
	uint8_t traffic_class;
};

/* Writes the IPv6 and UDP headers, for one hop, that go before this payload. */
void udp6_headers(uint8_t headers[UDP6_HEADERS_SIZE], const struct udp6_flow *flow,
                  const uint8_t *payload, size_t len);

#define IPV6_HEADER_SIZE 40
#define ECHO_SIZE 12 /* an ICMPv6 echo message whose data is a token */

/* Writes an echo request for one hop, up to its padding of zeros. The flow's port identifies it. */
void echo6_request(uint8_t packet[IPV6_HEADER_SIZE + ECHO_SIZE], const struct udp6_flow *flow,
                   uint32_t token, size_t padding);

/* udp.c: the control port, and the echoes that go the same ways. */

struct udp {
	int fd;
	int echo;             /* a raw socket that hears only the replies to its own requests */
	int bypass;           /* a packet socket that goes past the queue */
	int bulk;             /* only sends, as best effort */
	unsigned bulk_credit; /* datagrams that are sure to find room */
	uint16_t port;
};

struct udp_arrival {
	uint32_t ifindex;
	struct ip_addr from, to;
	size_t len;
	bool truncated; /* the datagram was longer than the buffer */
	uint8_t bytes[CONTROL_PACKET_MAX];
};

struct echo_reply {
	uint32_t ifindex;
	struct ip_addr from;
	uint32_t token;
};

/* An interface, to send on. */
struct outlet {
	uint32_t ifindex;
	bool fifo; /* urgent packets are to bypass its queue */
	struct ip_addr link_local;
};

/* udp_close() must follow, even after a failure. */
int udp_open(struct udp *udp, uint16_t port);
void udp_close(struct udp *udp);
/* Joins or leaves the control group on one interface. */
bool udp_set_member(struct udp *udp, uint32_t ifindex, bool member);
int udp_send(struct udp *udp, const struct outlet *outlet, const struct datagram *datagram);
bool udp_has_room(struct udp *udp);
int echo_send(struct udp *udp, const struct outlet *outlet, const struct link_peer *to,
              uint32_t token, size_t size);
/* False if nothing is waiting. */
bool udp_receive(struct udp *udp, struct udp_arrival *arrival);
bool echo_receive(struct udp *udp, struct echo_reply *reply);

/* ping.c: ICMP echoes that can leave and return only by one device. */

struct pinger {
	bool open;
	int fd;
	uint8_t token[10]; /* the identifier, and then the data */
};

int pinger_open(struct pinger *pinger, int family, uint32_t mark);
void pinger_close(struct pinger *pinger);
int pinger_send(const struct pinger *pinger, uint32_t ifindex, const struct ip_addr *to,
                uint16_t seq);
/* Reads one datagram. *from is all zero unless it was a reply. False if nothing is waiting. */
bool pinger_receive(const struct pinger *pinger, struct ip_addr *from);

/* tun.c: unrouted packets leave the kernel by a TUN device, and return by a socket. */

#define TUN_MTU_MAX 9216
#define TUN_QUEUE 4096 /* packets: a burst of multicast must not push out an unrouted one */

/* Makes the device, which lasts as long as the descriptor returned. Negative on failure. */
int tun_open(void);

struct injector {
	int fd[2]; /* IPv4 and IPv6 */
	uint32_t mark[2];
	int link_fd;   /* a packet socket */
	int inward_fd; /* another, with MARK_DELIVERED */
	uint32_t link_mark;
};

/* injector_close() must follow, even after a failure. */
int injector_open(struct injector *injector);
void injector_close(struct injector *injector);
/* Routes a whole IP packet as if this machine had made it. */
int injector_send(struct injector *injector, const uint8_t *packet, size_t len, uint32_t mark);
/* Puts a whole IP packet in an interface's queue, past routing and the firewall. */
int injector_send_to(struct injector *injector, const uint8_t *packet, size_t len, uint32_t ifindex,
                     const struct mac_addr *mac, uint32_t mark);

/* Has a whole IP packet come in by an interface that has traild's filters. */
int injector_deliver(struct injector *injector, const uint8_t *packet, size_t len,
                     uint32_t ifindex);

/* membership.c: what programs have joined or bound. The kernel tells nobody of a change. */

typedef void membership_visit(void *arg, uint32_t ifindex, const struct ip_addr *group);

void memberships_read(int family, membership_visit *visit, void *arg);

struct port_set {
	uint8_t bits[(UINT16_MAX + 1) / 8];
};

/* The UDP ports whose sockets would get an IPv4 broadcast in this prefix. */
void broadcast_ports_read(const struct ip_prefix *prefix, struct port_set *ports);

static inline bool
port_set_has(const struct port_set *ports, uint16_t port)
{
	return ports->bits[port / 8] >> port % 8 & 1;
}

/* sysctl.c: sets network sysctls, and saves the original values in the undo file. */

/* Below /proc/sys/net, such as "ipv4/conf/wlan0/rp_filter". */
struct sysctl_name {
	char s[64];
};

struct sysctls {
	char *undo_path;
	char heading[96];
	struct sysctl_entry *newest;
	int undo_error; /* of the last try to write the file */
	/* Of the latest failure to set one: a negated errno, and the sysctl. */
	int error;
	struct sysctl_name culprit;
};

struct sysctl_name sysctl_global(const char *name);
/* The scope is an interface's name, "all" or "default". */
struct sysctl_name sysctl_conf(int family, const char *scope, const char *leaf);
/* -1 if it cannot be read. */
int sysctl_get(struct sysctl_name name);
/* Saves nothing, so the change is never undone. */
int sysctl_set(struct sysctl_name name, int value);

/* Takes over the values that a killed run saved, if that was in this boot and this namespace. */
int sysctls_open(struct sysctls *s, const char *undo_path, uint64_t namespace_cookie);
void sysctls_close(struct sysctls *s, bool restore);
/* Writes the undo file again if the last try failed. */
int sysctls_flush(struct sysctls *s);

/*
 * Saves the present value, unless one is saved; NULL on failure. Values are restored newest first.
 * The index is that of the interface in the name, or zero: a new device may reuse an old name.
 */
struct sysctl_entry *sysctls_save(struct sysctls *s, struct sysctl_name name, uint32_t ifindex);
/* For a sysctl that belongs to no interface. */
bool sysctls_saved(const struct sysctls *s, struct sysctl_name name);
/* Likewise: whether it is saved, and was zero. */
bool sysctls_was_off(const struct sysctls *s, struct sysctl_name name);
/* Notes, for later runs too, the one interface that relies on such a sysctl's present value. */
void sysctls_set_dependant(struct sysctls *s, struct sysctl_name name, uint32_t ifindex);
/* That interface, or zero if it is gone. */
uint32_t sysctls_dependant(const struct sysctls *s, struct sysctl_name name);
/* Forgets the saved values of one sysctl in all scopes, so that it stays as it is. */
void sysctls_keep(struct sysctls *s, int family, const char *leaf);
/* Saves and sets the value, but lets other programs change it. */
void sysctls_change(struct sysctls *s, struct sysctl_name name, uint32_t ifindex, int value);
/* Saves and sets the value, and has sysctls_enforce() keep it so. */
void sysctls_hold(struct sysctls *s, struct sysctl_name name, uint32_t ifindex, int value);
/* Restores and forgets the values of one interface. */
void sysctls_release(struct sysctls *s, uint32_t ifindex);
/* Returns how many held values it had to set again, and names one of them. */
unsigned sysctls_enforce(struct sysctls *s, struct sysctl_name *one);

/* worker.c: a thread for calls that may block. While it is busy, only it may touch the job. */

struct worker {
	bool started, busy;
	int fd;    /* can be read once the job is done */
	usec took; /* by the last job */
	void (*work)(void *arg);
	void *arg;
	pthread_t thread;
	int thread_fd;
};

bool worker_start(struct worker *worker, void (*work)(void *arg), void *arg);
/* Waits for the job, if there is one. */
void worker_stop(struct worker *worker);
/* Has the thread call work(), unless memory ran out. It must not be busy. */
bool worker_begin(struct worker *worker);
/* Waits no longer than `patience`. True if a job has now ended. */
bool worker_finish(struct worker *worker, usec patience);

/* statefile.c: files that one run leaves for the next. A heading says whom each is valid for. */

/* Skips the heading. NULL if the file is absent, is another user's, or has another heading. */
FILE *statefile_open(const char *path, const char *heading);
/* Replaces the file in one step. */
int statefile_save(const char *path, const char *heading, void (*print)(FILE *, const void *),
                   const void *arg);
/* The first line of a small file, such as one in /proc. Empty if there is none. */
void read_first_line(const char *path, char *line, size_t size);

#endif
