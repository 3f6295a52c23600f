/* The names and numbers that traild takes on a machine. docs/linux.md lists them for users. */
#ifndef TRAILD_LINUX_NUMBERS_H
#define TRAILD_LINUX_NUMBERS_H

#define TUN_NAME "traild0"
#define OVERLAY_NAME "traild1"
#define OVERLAY_ID 8724   /* VXLAN's network identifier */
#define OVERLAY_PORT 8726 /* UDP */
#define NFT_TABLE "traild"
#define NFT_PIN_TABLE "traild_pins"
#define NFT_NAT_TABLE "traild_nat"
#define RADIO_NOTES "/run/traild-radio"
#define LOG_GROUP 8724         /* samples that are to be read at once */
#define LOG_GROUP_ROUTINE 8725 /* and those that can wait */
#define LOG_PREFIX_UNROUTED "unrouted"

/* On every route, rule, address and neighbor entry. */
#define PROTOCOL_TRAILD 87

/* IPv4 gateways come from the reserved 240.0.0.0/4, and never appear in a packet. */
#define ALIAS_NETWORK 0xf0000000U /* 240.0.0.0/8, for neighbors */
#define ALIAS_HOST_MASK 0x00ffffffU
/* The next hop of unrouted packets. Its IPv6 address is made of its MAC address. */
#define CATCH_GATEWAY 0xf1000057U /* 241.0.0.87 */
#define CATCH_MAC ((struct mac_addr){ { 0x02, 0x87, 0x24, 0, 0, 0 } })

/* The third and the last add an interface's slot, or IFACES_MAX for the TUN device. */
#define METRIC_THROW 1U /* in a chosen table, for a route of the main table that comes first */
#define METRIC_NODE 8724U
#define METRIC_CATCH_ALL 8725U       /* the halves of the mesh prefix */
#define METRIC_ANNOUNCED 4000000000U /* behind any route that the machine has of its own */
#define METRIC_LAST_RESORT 4000000001U

#define TABLE_OWN 87240U         /* multipath routes for this node's own traffic */
#define TABLE_HOP 87240U         /* plus n: each route's next hop number n, from 1 */
#define TABLE_UPLINK 87246U      /* the uplink's default route, for its check */
#define TABLE_ENDPOINTS 87247U   /* the machine's own routes to the far ends of tunnels */
#define TABLE_LAST_RESORT 87248U /* default routes, where no other program takes them for real */
#define TABLE_TRANSIT 87249U     /* the mesh's default route, where the node has another */
#define TABLE_EGRESS 87300U      /* plus n: the route to one neighbor, for pinned flows */
#define EGRESSES_MAX 256

#define MARK_TAG 0x87240000U
#define MARK_TAG_MASK 0xffff0000U
#define MARK_HOP(n) (MARK_TAG | 1U << (n))
#define MARK_EGRESS(n) (MARK_TAG | 0x400U | (n))
#define MARK_CAUGHT (MARK_TAG | 0x800U)     /* multicast, and unrouted packets on an IP tunnel */
#define MARK_DELIVERED (MARK_TAG | 0x1000U) /* multicast from the mesh */
#define MARK_RELEASED_OWN (MARK_TAG | 0x100U)
#define MARK_RELEASED_TRANSIT (MARK_TAG | 0x300U)
#define MARK_RELEASED_EXIT (MARK_TAG | 0x4100U)     /* it leaves the mesh here after all */
#define MARK_RELEASED_MASK (MARK_TAG_MASK | 0x100U) /* under it, all equal MARK_RELEASED_OWN */
#define MARK_UPLINK_CHECK (MARK_TAG | 0x2000U)

/* Rule priorities, all but the last just before the main table's. The first three add a slot. */
#define RULE_TRANSIT_CHOSEN 32692U /* to the table that the settings name */
#define RULE_TRANSIT_SPECIFIC 32710U
#define RULE_TRANSIT_DEFAULT 32728U
#define RULE_HOP 32750U /* minus n */
#define RULE_OWN 32750U
#define RULE_EGRESS 32690U
#define RULE_ENDPOINTS 32680U
#define RULE_UPLINK 32670U
#define RULE_CHOSEN 32755U
#define RULE_BYPASS_SPECIFIC 32760U
#define RULE_BYPASS_DEFAULT 32761U
#define RULE_LAST_RESORT 4000000000U

#define QDISC_ROOT 0x87240000U
#define QDISC_LEAF 0x87250000U
#define FILTER_PRIORITY 87U /* of the egress filter, unless another is as early */

#endif
