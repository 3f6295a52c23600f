# The router at work on Linux.
noinst_LIBRARIES += libhost.a
HOST_LIBS = libhost.a $(NL_LIBS) $(NFTNL_LIBS) $(EVENT_LIBS) -lpthread

libhost_a_SOURCES = \
	src/linux/catch.c \
	src/linux/common.c \
	src/linux/dependants.c \
	src/linux/endpoints.c \
	src/linux/fib.c \
	src/linux/forwarding.c \
	src/linux/gateways.c \
	src/linux/hooks.c \
	src/linux/host.c \
	src/linux/host.h \
	src/linux/identity.c \
	src/linux/ifaces.c \
	src/linux/inputs.c \
	src/linux/internal.h \
	src/linux/numbers.h \
	src/linux/open.c \
	src/linux/others.c \
	src/linux/overlay.c \
	src/linux/peers.c \
	src/linux/pins.c \
	src/linux/radios.c \
	src/linux/reconcile.c \
	src/linux/rules.c \
	src/linux/shaper.c \
	src/linux/slots.c \
	src/linux/troubles.c \
	src/linux/tunnels.c \
	src/linux/netlink/desired.c \
	src/linux/netlink/foreign.c \
	src/linux/netlink/netdev.c \
	src/linux/netlink/netlink.h \
	src/linux/netlink/object.c \
	src/linux/netlink/parse.c \
	src/linux/netlink/qdisc.c \
	src/linux/netlink/redirect.c \
	src/linux/netlink/rtnl.c \
	src/linux/netlink/socket.c \
	src/linux/netlink/tunnel.h \
	src/linux/netlink/vxlan.c \
	src/linux/netlink/wireguard.c \
	src/linux/nft/batch.c \
	src/linux/nft/batch.h \
	src/linux/nft/nft.h \
	src/linux/nft/pin_table.c \
	src/linux/nft/prefix_map.c \
	src/linux/nft/ruleset.c \
	src/linux/nft/samples.c \
	src/linux/nft/tunnel_rules.c \
	src/linux/sys/inet.c \
	src/linux/sys/statefile.c \
	src/linux/sys/sys.h \
	src/linux/sys/sysctl.c \
	src/linux/sys/tun.c \
	src/linux/sys/udp.c \
	src/linux/sys/worker.c \
	src/linux/wifi/ibss.c \
	src/linux/wifi/jobs.c \
	src/linux/wifi/merge.c \
	src/linux/wifi/nl80211.c \
	src/linux/wifi/nl80211.h \
	src/linux/wifi/wifi.c \
	src/linux/wifi/wifi.h
