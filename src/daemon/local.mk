noinst_LIBRARIES += libdaemon.a
DAEMON_LIBS = libdaemon.a $(SETTINGS_LIBS) $(EVENT_LIBS)

libdaemon_a_SOURCES = \
	src/daemon/control.c src/daemon/control.h \
	src/daemon/daemon.c src/daemon/daemon.h \
	src/daemon/loader.c src/daemon/loader.h \
	src/daemon/log.c src/daemon/log.h \
	src/daemon/loop.h \
	src/daemon/notify.c src/daemon/notify.h \
	src/daemon/reply.c src/daemon/reply.h \
	src/daemon/request.c src/daemon/request.h \
	src/daemon/show.c src/daemon/show.h \
	src/daemon/show_config.c \
	src/daemon/socket_file.c src/daemon/socket_file.h

sbin_PROGRAMS += traild
traild_SOURCES = src/daemon/main.c
traild_LDADD = $(DAEMON_LIBS) $(HOST_LIBS) $(TRAIL_LIBS)
