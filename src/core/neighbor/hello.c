/*
 * A node says hello a few times when an interface starts, and then never again by itself. Those
 * hellos start the handshakes, and give the neighbors a first measure of the link's loss.
 */
#include "core/neighbor/internal.h"

#define HELLOS 16
#define HELLO_GAP MSEC(20) /* the first; each is that much longer than the last */
#define GOODBYES 3         /* nobody will be here to repeat a lost one */

static const struct rate rejected_rate = { SEC(5), 3 };

void
hello_send(struct iface *iface, struct link *link)
{
	const struct router *r = iface->router;
	struct hello hello = { .mac = iface->config.mac,
		               .mtu = (uint16_t)LESSER(iface->config.mtu, UINT16_MAX),
		               .prefix_len = r->config.address.len,
		               .aside = r->aside };
	struct writer out = STACK_WRITER(32);

	memcpy(hello.identity, r->config.identity, IDENTITY_SIZE);
	NOTIFY(r, tlv_provider, hello_fill, r, &hello);
	hello_write(&out, &hello);
	output_add(iface, link, TLV_HELLO, &out);
	if (link != NULL)
		speed_send(link);
}

static void
on_timer(void *owner)
{
	struct iface *iface = owner;
	struct router *r = iface->router;
	usec gap = HELLO_GAP * ++iface->hellos_sent;

	hello_send(iface, NULL);
	if (iface->hellos_sent < HELLOS)
		timer_set(&iface->hello_timer, r->now + gap / 2 + core_random(r, (uint32_t)gap));
}

void
hellos_init(struct iface *iface)
{
	timer_init(&iface->hello_timer, &iface->router->timers, on_timer, iface);
}

void
hellos_start(struct iface *iface)
{
	iface->hellos_sent = 0;
	timer_set(&iface->hello_timer, silence_end(iface->router));
}

void
hellos_restart(struct router *r)
{
	for (unsigned slot = 0; slot < IFACES_MAX; slot++)
		if (iface_at(r, slot) != NULL)
			hellos_start(iface_at(r, slot));
}

void
hello_answer_rejected(struct iface *iface)
{
	if (bucket_take(&iface->hellos_to_rejected, rejected_rate, iface->router->now))
		hello_send(iface, NULL);
}

void
goodbye_send(struct router *r)
{
	for (int i = 0; i < GOODBYES; i++) {
		output_broadcast(r, TLV_GOODBYE, &(struct writer){ 0 });
		output_flush(r);
	}
}
