/*
 * The maps that give each address the number of its longest prefix, or zero if it is in none. The
 * kernel takes no ranges that overlap, so a prefix is cut where longer ones lie within it.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "linux/nft/batch.h"

#define RANGES_PER_COMMIT 128

struct ranges {
	struct range {
		struct ip_addr start; /* it ends where the next starts */
		uint32_t number;
	} * item;
	size_t count;
};

/* By family, and then each prefix before those within it. */
static int
compare_prefixes(const void *first, const void *second)
{
	const struct ip_prefix *a = first, *b = second;
	int order = ip_is_v4(&b->addr) - ip_is_v4(&a->addr);

	if (order == 0)
		order = memcmp(&a->addr, &b->addr, sizeof(a->addr));
	return order != 0 ? order : a->len - b->len;
}

/* False if the prefix has its family's last address. */
static bool
address_after(const struct ip_prefix *prefix, struct ip_addr *after)
{
	uint8_t *bytes = after->bytes + (ip_wire(&prefix->addr) - prefix->addr.bytes);

	*after = prefix->addr;
	for (unsigned bit = prefix->len; bit-- > 0;) {
		uint8_t mask = (uint8_t)(0x80 >> bit % 8);

		if ((bytes[bit / 8] ^= mask) & mask)
			return true;
	}
	return false;
}

static void
start_range(struct ranges *ranges, const struct ip_addr *start, size_t number)
{
	if (ranges->count > 0 && ip_equal(&ranges->item[ranges->count - 1].start, start))
		ranges->count--;
	ranges->item[ranges->count++] = (struct range){ *start, (uint32_t)number };
}

/* A prefix's number is its place in the sorted list, from 1. */
static void
cut(struct ranges *ranges, int family, const struct ip_prefix *sorted, size_t count)
{
	const struct ip_prefix all = family_default(family);
	size_t open[8 * sizeof(struct ip_addr) + 2] = { 0 }, depth = 0;
	struct ip_addr after;

	ranges->count = 0;
	start_range(ranges, &all.addr, 0);
	for (size_t i = 0; i <= count; i++) {
		if (i < count && (ip_family(&sorted[i].addr) != family ||
		                  (i > 0 && prefix_equal(&sorted[i], &sorted[i - 1]))))
			continue;
		while (depth > 0 &&
		       (i == count || !prefix_within(&sorted[i], &sorted[open[depth] - 1]))) {
			if (address_after(&sorted[open[depth--] - 1], &after))
				start_range(ranges, &after, open[depth]);
		}
		if (i < count) {
			open[++depth] = i + 1;
			start_range(ranges, &sorted[i].addr, i + 1);
		}
	}
}

/* A long list takes several transactions, between which some addresses are not sampled. */
static int
write_map(struct netlink *nl, const struct nft_family *f, const struct ranges *ranges)
{
	int error = 0;

	for (size_t i = 0; i < ranges->count && error == 0;) {
		struct nft n = nft_begin(NFT_TABLE);

		if (i == 0)
			nft_flush_map(&n, f->prefixes);
		do {
			const struct range *range = &ranges->item[i++];

			nft_map_range(&n, f, f->prefixes, ip_wire(&range->start),
			              i < ranges->count ? ip_wire(&range[1].start) : NULL,
			              range->number);
		} while (i < ranges->count && i % RANGES_PER_COMMIT != 0);
		error = nft_commit(&n, nl);
	}
	return error;
}

int
prefix_map_write(struct ruleset *ruleset, struct ip_prefix *prefixes, size_t count)
{
	struct ranges ranges = { calloc(2 * count + 1, sizeof(*ranges.item)), 0 };
	int error;

	if (ranges.item == NULL)
		return -ENOMEM;
	qsort(prefixes, count, sizeof(*prefixes), compare_prefixes);
	cut(&ranges, AF_INET, prefixes, count);
	error = write_map(&ruleset->nl, &nft_families[0], &ranges);
	if (error == 0 && ruleset->plan.mesh6.len != 0) {
		cut(&ranges, AF_INET6, prefixes, count);
		error = write_map(&ruleset->nl, &nft_families[1], &ranges);
	}
	free(ranges.item);
	return error;
}
