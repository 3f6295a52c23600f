/* Small files that one run leaves for the next. Each starts with lines that say whose it is. */
#ifndef TRAILD_LINUX_STATEFILE_H
#define TRAILD_LINUX_STATEFILE_H

#include <stdbool.h>
#include <stdio.h>

/* Past the heading. NULL if the file is absent, has another heading, or is another user's. */
FILE *statefile_open(const char *path, const char *heading);
/* Replaces the file in one step. Zero or a negated errno. */
int statefile_save(const char *path, const char *heading, void (*print)(FILE *, const void *),
                   const void *arg);
/* The first line of a small file, such as one in /proc. Empty if there is none. */
void read_first_line(const char *path, char *line, size_t size);

#endif
