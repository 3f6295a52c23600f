# The settings. trailctl shares them with traild, so that it reads the files as the daemon would.
noinst_LIBRARIES += libsettings.a
SETTINGS_LIBS = libsettings.a $(CONFIG_LIBS)

libsettings_a_SOURCES = \
	src/config/flags.c \
	src/config/internal.h \
	src/config/keyfile.c \
	src/config/paths.c \
	src/config/radio.c \
	src/config/settings.c src/config/settings.h \
	src/config/settings_file.c \
	src/config/syntax.c \
	src/config/text.c \
	src/config/textfile.c \
	src/config/values.c
