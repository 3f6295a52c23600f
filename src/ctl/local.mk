noinst_LIBRARIES += libctl.a
CTL_LIBS = libctl.a libhost.a $(SETTINGS_LIBS) $(TRAIL_LIBS) $(JANSSON_LIBS) $(NL_LIBS)

libctl_a_SOURCES = \
	src/ctl/client.c src/ctl/client.h \
	src/ctl/command.c src/ctl/command.h \
	src/ctl/doctor.c \
	src/ctl/facts.c src/ctl/facts.h \
	src/ctl/facts_radio.c \
	src/ctl/findings.c src/ctl/findings.h \
	src/ctl/findings_mesh.c \
	src/ctl/firewall.c src/ctl/firewall.h \
	src/ctl/keygen.c \
	src/ctl/metrics.c \
	src/ctl/print.c src/ctl/print.h \
	src/ctl/table.c src/ctl/table.h \
	src/ctl/topology.c \
	src/ctl/value.c src/ctl/value.h

bin_PROGRAMS += trailctl
trailctl_SOURCES = src/ctl/main.c
trailctl_LDADD = $(CTL_LIBS)
