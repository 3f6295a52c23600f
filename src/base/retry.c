#include "traild/retry.h"

usec
retry_sent(struct retry *retry, struct retry_policy policy)
{
	usec most = policy.timeout_max != 0 ? policy.timeout_max : NEVER;
	usec timeout = policy.timeout;

	for (unsigned i = policy.backoff_after; i < retry->tries && timeout < most; i++) {
		if (policy.backoff == BACKOFF_LINEAR)
			timeout += policy.timeout;
		else if (policy.backoff == BACKOFF_DOUBLING)
			timeout *= 2;
	}
	retry->tries++;
	return LESSER(timeout, most);
}
