noinst_LIBRARIES += libctl.a
CTL_LIBS = libctl.a libhost.a $(SETTINGS_LIBS) $(TRAIL_LIBS) $(JANSSON_LIBS) $(NL_LIBS) \
	$(HTTP_LIBS)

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
	src/ctl/serve/address.c \
	src/ctl/serve/documents.c \
	src/ctl/serve/feed.c \
	src/ctl/serve/internal.h \
	src/ctl/serve/serve.c src/ctl/serve/serve.h \
	src/ctl/serve/visitors.c \
	src/ctl/table.c src/ctl/table.h \
	src/ctl/topology.c \
	src/ctl/value.c src/ctl/value.h

PAGE_FILES = \
	src/ctl/serve/page/chart.js \
	src/ctl/serve/page/icon.svg \
	src/ctl/serve/page/index.html \
	src/ctl/serve/page/layout.js \
	src/ctl/serve/page/main.js \
	src/ctl/serve/page/mesh.js \
	src/ctl/serve/page/panel.js \
	src/ctl/serve/page/style.css
nodist_libctl_a_SOURCES = src/ctl/serve/page.c
CLEANFILES += src/ctl/serve/page.c
EXTRA_DIST += src/ctl/serve/embed $(PAGE_FILES)

src/ctl/serve/page.c: src/ctl/serve/embed $(PAGE_FILES) Makefile
	$(AM_V_GEN)$(MKDIR_P) $(@D) && \
		(cd $(srcdir) && $(SHELL) src/ctl/serve/embed $(PAGE_FILES)) >$@.tmp && mv $@.tmp $@

bin_PROGRAMS += trailctl
trailctl_SOURCES = src/ctl/main.c
trailctl_LDADD = $(CTL_LIBS)
