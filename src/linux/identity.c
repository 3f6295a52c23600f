#include <sodium.h>
#include <string.h>

#include "linux/internal.h"

#define SERIAL_PATH "/sys/firmware/devicetree/base/serial-number"

struct heading {
	char s[64];
};

static void
digest(const void *bytes, size_t len, uint8_t id[IDENTITY_SIZE])
{
	uint8_t hash[crypto_generichash_BYTES_MIN];

	crypto_generichash(hash, sizeof(hash), bytes, len, NULL, 0);
	memcpy(id, hash, IDENTITY_SIZE);
}

static void
prefer_hardware(void *arg, const struct netdev *dev)
{
	struct netdev *best = arg;

	if (dev->ethernet && strcmp(dev->name, OVERLAY_NAME) != 0 &&
	    (best->ifindex == 0 || (dev->has_permanent_mac && !best->has_permanent_mac)))
		*best = *dev;
}

bool
identity_derive(struct netlink *nl, const struct netdev *mesh, uint8_t id[IDENTITY_SIZE])
{
	struct netdev best = { 0 };
	char serial[64];
	bool contained;

	netdev_each(nl, prefer_hardware, &best);
	/* Containers share the board's serial number. They show by having no hardware device. */
	contained = best.ifindex != 0 && !best.has_permanent_mac;
	read_first_line(SERIAL_PATH, serial, sizeof(serial));
	if (!contained && serial[strspn(serial, "0")] != '\0') {
		digest(serial, strlen(serial), id);
		return true;
	}
	if (mesh != NULL && mesh->ethernet && (mesh->has_permanent_mac || contained))
		best = *mesh;
	if (best.ifindex == 0)
		randombytes_buf(id, IDENTITY_SIZE);
	else
		digest(best.has_permanent_mac ? &best.permanent_mac : &best.mac, sizeof(best.mac),
		       id);
	return mesh != NULL;
}

static struct heading
address_heading(const uint8_t id[IDENTITY_SIZE])
{
	char hex[2 * IDENTITY_SIZE + 1];
	struct heading heading;

	snprintf(heading.s, sizeof(heading.s), "traild-address 1\nidentity %s\naddress ",
	         sodium_bin2hex(hex, sizeof(hex), id, IDENTITY_SIZE));
	return heading;
}

node_id
address_load(const char *path, const uint8_t id[IDENTITY_SIZE])
{
	FILE *file = statefile_open(path, address_heading(id).s);
	node_id address = NODE_NONE;
	struct addr_text line;
	struct ip_addr addr;

	if (file == NULL)
		return NODE_NONE;
	/* Without its newline it may have been cut short by a power failure. */
	if (fgets(line.s, sizeof(line.s), file) != NULL && strchr(line.s, '\n') != NULL) {
		line.s[strcspn(line.s, "\n")] = '\0';
		if (ip_parse(line.s, &addr) && ip_is_v4(&addr))
			address = ip_low32(&addr);
	}
	fclose(file);
	return address;
}

static void
print_address(FILE *file, const void *address)
{
	fprintf(file, "%s\n", node_text(*(const node_id *)address).s);
}

int
address_save(const char *path, const uint8_t id[IDENTITY_SIZE], node_id address)
{
	return statefile_save(path, address_heading(id).s, print_address, &address);
}

void
address_keep(struct host *host)
{
	struct router_config *config = &host->settings.router;
	int error = 0;

	if (host->address != config->last_address && host->address_path != NULL)
		error = address_save(host->address_path, config->identity, host->address);
	if (error != 0) {
		trouble_raise(host, TROUBLE_ADDRESS, DISK_CURE,
		              "cannot save the address in %s: %s; it may change at the next start",
		              host->address_path, strerror(-error));
		return;
	}
	config->last_address = host->address;
	trouble_clear(host, TROUBLE_ADDRESS);
}
