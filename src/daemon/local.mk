# The daemon's own files. trailctl shares the first library, to check them as the daemon would.
noinst_LIBRARIES += libsettings.a libdaemon.a
SETTINGS_LIBS = libsettings.a $(CONFIG_LIBS)
DAEMON_LIBS = libdaemon.a $(SETTINGS_LIBS) $(EVENT_LIBS)

libsettings_a_SOURCES = \
	src/daemon/flags.c src/daemon/flags.h \
	src/daemon/keyfile.c src/daemon/keyfile.h \
	src/daemon/paths.c src/daemon/paths.h \
	src/daemon/settings.c src/daemon/settings.h \
	src/daemon/settings_file.c \
	src/daemon/syntax.c src/daemon/syntax.h \
	src/daemon/text.c src/daemon/text.h \
	src/daemon/textfile.c src/daemon/textfile.h \
	src/daemon/values.c src/daemon/values.h

libdaemon_a_SOURCES = \
	src/daemon/control.c src/daemon/control.h \
	src/daemon/daemon.c src/daemon/daemon.h \
	src/daemon/listener.c src/daemon/listener.h \
	src/daemon/log.c src/daemon/log.h \
	src/daemon/notify.c src/daemon/notify.h \
	src/daemon/reply.c src/daemon/reply.h \
	src/daemon/request.c src/daemon/request.h \
	src/daemon/show.c src/daemon/show.h \
	src/daemon/show_config.c

sbin_PROGRAMS += traild
traild_SOURCES = src/daemon/main.c
traild_LDADD = $(DAEMON_LIBS) $(HOST_LIBS) $(TRAIL_LIBS)
