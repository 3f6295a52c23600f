/* The file of shared keys: one a line, as 64 hex digits. No problem ever quotes its text. */
#ifndef TRAILD_CONFIG_KEYFILE_H
#define TRAILD_CONFIG_KEYFILE_H

#include "config/textfile.h"
#include "traild/router.h"

#define SERVICE_GROUP "traild"

bool keyfile_read(const char *path, struct keyring *keys, struct line *problem);
bool keyfile_parse(const struct textfile *file, struct keyring *keys, struct line *problem);

#endif
