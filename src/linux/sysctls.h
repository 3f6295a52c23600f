/* Holds network sysctls at a value, and keeps the machine's own in a file until they go back. */
#ifndef TRAILD_LINUX_SYSCTLS_H
#define TRAILD_LINUX_SYSCTLS_H

#include "traild/base.h"

/* Below /proc/sys/net, such as "ipv4/conf/wlan0/rp_filter". */
struct sysctl_name {
	char s[64];
};

struct sysctl_entry;

struct sysctls {
	char *undo_path;
	char heading[96];
	struct sysctl_entry *newest;
	/* Of the latest failure: a negated errno, and the sysctl, or "" for the undo file. */
	int error;
	struct sysctl_name culprit;
};

struct sysctl_name sysctl_global(const char *name);
/* The scope is an interface's name, "all" or "default". */
struct sysctl_name sysctl_conf(int family, const char *scope, const char *leaf);
/* -1 if it cannot be read. */
int sysctl_get(struct sysctl_name name);
/* With no undoing. Zero or a negated errno. */
int sysctl_set(struct sysctl_name name, int value);

/* Takes over what a killed run noted, if that was in this boot and this network namespace. */
int sysctls_open(struct sysctls *s, const char *undo_path, uint64_t namespace_cookie);
void sysctls_close(struct sysctls *s, bool restore);

/*
 * Notes the present value, to go back after all that is noted later. The index, if not zero, is
 * that of the interface in the name: a new interface under an old name starts afresh.
 */
void sysctls_note(struct sysctls *s, struct sysctl_name name, uint32_t ifindex);
/* For one that belongs to no interface. */
bool sysctls_noted(const struct sysctls *s, struct sysctl_name name);
/* Notes it and sets it, but lets others change it. */
void sysctls_change(struct sysctls *s, struct sysctl_name name, uint32_t ifindex, int value);
/* Notes it, sets it, and has sysctls_enforce() keep it so. */
void sysctls_hold(struct sysctls *s, struct sysctl_name name, uint32_t ifindex, int value);
/* Puts back and forgets those of one interface. */
void sysctls_release(struct sysctls *s, uint32_t ifindex);
/* Returns how many it had to set again, and names one. */
unsigned sysctls_enforce(struct sysctls *s, struct sysctl_name *one);

#endif
