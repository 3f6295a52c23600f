noinst_LIBRARIES += libctl.a
CTL_LIBS = libctl.a libhost.a $(SETTINGS_LIBS) $(TRAIL_LIBS) $(JANSSON_LIBS) $(NL_LIBS)

libctl_a_SOURCES = \
	src/ctl/client.c src/ctl/client.h \
	src/ctl/command.c src/ctl/command.h \
	src/ctl/doctor/check_firewall.c \
	src/ctl/doctor/check_mesh.c \
	src/ctl/doctor/check_system.c \
	src/ctl/doctor/doctor.c src/ctl/doctor/doctor.h \
	src/ctl/doctor/firewall.c \
	src/ctl/doctor/internal.h \
	src/ctl/doctor/radio.c \
	src/ctl/doctor/ruleset.c \
	src/ctl/doctor/system.c \
	src/ctl/keygen.c \
	src/ctl/metrics.c \
	src/ctl/names.c src/ctl/names.h \
	src/ctl/print.c src/ctl/print.h \
	src/ctl/radio_conf.c \
	src/ctl/table.c src/ctl/table.h \
	src/ctl/topology.c \
	src/ctl/value.c src/ctl/value.h

bin_PROGRAMS += trailctl
trailctl_SOURCES = src/ctl/main.c
trailctl_LDADD = $(CTL_LIBS)
