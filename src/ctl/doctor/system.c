#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <unistd.h>

#include <linux/fib_rules.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netfilter/nfnetlink_log.h>
#include <linux/rtnetlink.h>

#include "ctl/doctor/system.h"
#include "linux/netlink/netlink.h"

size_t
read_start(const char *path, char *text, size_t size)
{
	int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	ssize_t len = fd >= 0 ? read(fd, text, size - 1) : 0;

	if (fd >= 0)
		close(fd);
	len = GREATER(len, 0);
	text[len] = '\0';
	return (size_t)len;
}

struct iface_info
iface_inspect(const char *name)
{
	struct netdev dev = { 0 };
	struct iface_info info;
	struct netlink nl;

	if (netlink_open(&nl, NETLINK_ROUTE) == 0)
		netdev_get(&nl, name, &dev);
	netlink_close(&nl);
	info = (struct iface_info){
		.name = name,
		.index = dev.ifindex,
		.up = dev.up,
		.carrier = dev.carrier,
		.mtu = dev.mtu,
		.dormant = dev.dormant,
		.enslaved = dev.enslaved,
		.not_ethernet = !dev.ethernet,
	};
	if (info.index != 0)
		radio_inspect(&info);
	return info;
}

/* Sends a request with a body of zeroes after the family, and gives the errno of its answer. */
static int
ask_netlink(int protocol, uint16_t type, uint16_t flags, uint8_t family, size_t body)
{
	union {
		struct {
			struct nlmsghdr header;
			union {
				uint8_t family;
				int error;
			};
		};
		uint8_t bytes[256];
	} message = { .bytes = { 0 } };
	int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, protocol);
	int error = 0;

	if (fd < 0)
		return errno;
	message.header =
	    (struct nlmsghdr){ NLMSG_LENGTH(body), type, NLM_F_REQUEST | NLM_F_ACK | flags, 1, 0 };
	message.family = family;
	if (send(fd, &message, message.header.nlmsg_len, 0) < 0 ||
	    recv(fd, &message, sizeof(message), MSG_DONTWAIT) < 0)
		error = errno;
	else if (message.header.nlmsg_type == NLMSG_ERROR ||
	         message.header.nlmsg_type == NLMSG_DONE)
		error = -message.error;
	close(fd);
	return error;
}

static int
ask_netfilter(unsigned subsystem, unsigned type)
{
	return ask_netlink(NETLINK_NETFILTER, (uint16_t)(subsystem << 8 | type), 0, AF_UNSPEC,
	                   sizeof(struct nfgenmsg));
}

/* Whether the call that gave the descriptor failed for one of two reasons. */
static bool
failed_with(int fd, int one, int other)
{
	if (fd >= 0)
		close(fd);
	return fd < 0 && (errno == one || errno == other);
}

struct kernel_info
kernel_inspect(void)
{
	int nftables = ask_netfilter(NFNL_SUBSYS_NFTABLES, NFT_MSG_GETGEN);
	/* With no command in it, this does nothing; a kernel without the log calls it invalid. */
	int nflog = ask_netfilter(NFNL_SUBSYS_ULOG, NFULNL_MSG_CONFIG);
	int rules = ask_netlink(NETLINK_ROUTE, RTM_GETRULE, NLM_F_DUMP, AF_INET,
	                        sizeof(struct fib_rule_hdr));
	struct kernel_info info = {
		.privileged = nftables != EPERM,
		.no_nftables = nftables == EINVAL || nftables == EPROTONOSUPPORT,
		.no_nflog = nflog == EINVAL,
		.no_rules = rules == EAFNOSUPPORT || rules == EOPNOTSUPP,
	};
	struct utsname system;
	char *dot;

	info.no_ipv6 = failed_with(socket(AF_INET6, SOCK_DGRAM, 0), EAFNOSUPPORT, EPROTONOSUPPORT);
	info.no_tun = failed_with(open("/dev/net/tun", O_RDWR), ENOENT, ENODEV);
	uname(&system);
	info.major = (unsigned)strtoul(system.release, &dot, 10);
	info.minor = *dot == '.' ? (unsigned)strtoul(dot + 1, NULL, 10) : 0;
	return info;
}

static json_t *
json_output_of(char *const argv[])
{
	posix_spawn_file_actions_t actions;
	json_t *output = NULL;
	int ends[2], error;
	FILE *stream;
	pid_t child;

	if (pipe2(ends, O_CLOEXEC) != 0)
		return NULL;
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
	posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
	error = posix_spawnp(&child, argv[0], &actions, NULL, argv, environ);
	posix_spawn_file_actions_destroy(&actions);
	close(ends[1]);
	stream = fdopen(ends[0], "r");
	if (stream != NULL) {
		output = json_loadf(stream, 0, NULL);
		fclose(stream);
	} else {
		close(ends[0]);
	}
	if (error == 0)
		waitpid(child, NULL, 0);
	return output;
}

struct firewall_info
firewall_inspect(void)
{
	char *nft = access("/usr/sbin/nft", X_OK) == 0 ? "/usr/sbin/nft" : "nft";
	char text[4];

	return (struct firewall_info){
		.ruleset = json_output_of((char *[]){ nft, "--json", "list", "ruleset", NULL }),
		.legacy = read_start("/proc/net/ip_tables_names", text, sizeof(text)) > 0 ||
		          read_start("/proc/net/ip6_tables_names", text, sizeof(text)) > 0,
	};
}
