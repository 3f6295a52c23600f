# The settings. trailctl shares them with traild, so that it reads the files as the daemon would.
noinst_LIBRARIES += libsettings.a
SETTINGS_LIBS = libsettings.a $(CONFIG_LIBS)

libsettings_a_SOURCES = \
	src/config/flags.c src/config/flags.h \
	src/config/keyfile.c src/config/keyfile.h \
	src/config/paths.c src/config/paths.h \
	src/config/settings.c src/config/settings.h \
	src/config/settings_file.c \
	src/config/syntax.c src/config/syntax.h \
	src/config/text.c src/config/text.h \
	src/config/textfile.c src/config/textfile.h \
	src/config/values.c src/config/values.h
