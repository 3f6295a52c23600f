# The router at work on Linux.
noinst_LIBRARIES += libhost.a
HOST_LIBS = libhost.a $(NL_LIBS) $(NFTNL_LIBS) $(EVENT_LIBS)

libhost_a_SOURCES = \
	src/linux/fact.c \
	src/linux/fact.h \
	src/linux/fib.c \
	src/linux/forwarding.c \
	src/linux/hooks.c \
	src/linux/host.c \
	src/linux/host.h \
	src/linux/identity.c \
	src/linux/identity.h \
	src/linux/ifaces.c \
	src/linux/inet.c \
	src/linux/inet.h \
	src/linux/inputs.c \
	src/linux/internal.h \
	src/linux/ledger.c \
	src/linux/ledger.h \
	src/linux/netdev.c \
	src/linux/netdev.h \
	src/linux/nft.c \
	src/linux/nft.h \
	src/linux/nlsock.c \
	src/linux/nlsock.h \
	src/linux/numbers.h \
	src/linux/open.c \
	src/linux/pins.c \
	src/linux/port.c \
	src/linux/port.h \
	src/linux/qdisc.c \
	src/linux/qdisc.h \
	src/linux/reconcile.c \
	src/linux/ruleset.c \
	src/linux/ruleset.h \
	src/linux/samples.c \
	src/linux/samples.h \
	src/linux/shaper.c \
	src/linux/sighting.c \
	src/linux/statefile.c \
	src/linux/statefile.h \
	src/linux/survey.c \
	src/linux/survey.h \
	src/linux/sysctls.c \
	src/linux/sysctls.h \
	src/linux/tun.c \
	src/linux/tun.h \
	src/linux/wifi.c \
	src/linux/wifi.h
