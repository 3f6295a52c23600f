#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "config/settings.h"

void
path_make_parents(const char *path)
{
	char parent[PATH_SIZE];

	for (const char *slash = strchr(path, '/'); slash != NULL; slash = strchr(slash + 1, '/')) {
		snprintf(parent, sizeof(parent), "%.*s", (int)(slash - path), path);
		mkdir(parent, 0755);
	}
}
