/*
 * A link's speed is the least that either end knows of: its cable's, its shaper's, or the rate that
 * its radio reaches. Each end tells the other, since a search adds up the costs of the way back.
 */
#include "core/neighbor/internal.h"

void
speed_send(struct link *link)
{
	struct writer out = STACK_WRITER(4);

	if (link_own_speed(link) == 0 && !link->metric->speed_told)
		return;
	link->metric->speed_told = true;
	speed_write(&out, &(struct speed){ link_own_speed(link) });
	output_unicast(link, TLV_SPEED, &out);
}

void
speed_changed(struct link *link)
{
	link_renew_cost(link);
	link_check(link); /* each probe has the speed, and they go on until one is answered */
}

void
speed_receive(struct link *link, struct reader body)
{
	struct speed speed;

	speed_read(body, &speed);
	if (speed.kbit == link->metric->far_speed)
		return;
	link->metric->far_speed = speed.kbit;
	link_renew_cost(link);
}
