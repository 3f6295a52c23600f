/* For LD_PRELOAD: one allocation in ten fails while the file $SCARCE_MEMORY exists. */
#include <dlfcn.h>
#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>
#include <unistd.h>

static bool
fails(void)
{
	const char *flag = getenv("SCARCE_MEMORY");
	int error = errno;
	bool scarce = flag != NULL && access(flag, F_OK) == 0 && random() % 10 == 0;

	errno = scarce ? ENOMEM : error;
	return scarce;
}

void *
malloc(size_t size)
{
	static void *(*next)(size_t);

	if (next == NULL)
		*(void **)&next = dlsym(RTLD_NEXT, "malloc");
	return fails() ? NULL : next(size);
}

void *
calloc(size_t nmemb, size_t size)
{
	static void *(*next)(size_t, size_t);

	if (next == NULL)
		*(void **)&next = dlsym(RTLD_NEXT, "calloc");
	return fails() ? NULL : next(nmemb, size);
}

void *
realloc(void *ptr, size_t size)
{
	static void *(*next)(void *, size_t);

	if (next == NULL)
		*(void **)&next = dlsym(RTLD_NEXT, "realloc");
	return fails() ? NULL : next(ptr, size);
}
