/* Where things are, unless a setting says otherwise. */
#ifndef TRAILD_CONFIG_PATHS_H
#define TRAILD_CONFIG_PATHS_H

#define DEFAULT_CONFIG SYSCONFDIR "/traild/traild.conf"
#define DEFAULT_KEY_FILE SYSCONFDIR "/traild/key"
#define DEFAULT_SOCKET RUNSTATEDIR "/traild/traild.sock"
#define DEFAULT_ADDRESS_FILE LOCALSTATEDIR "/lib/traild/address"

#define PATH_SIZE 1024
#define SOCKET_PATH_SIZE 108 /* sun_path */

/* As far as it can: whoever then uses the path reports the failure. */
void path_make_parents(const char *path);

#endif
