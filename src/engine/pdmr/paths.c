/*
 * Dijkstra's search, and the filters of the thesis's table 4.1.
 *
 * A path is searched from its destination, so that ties go to the lowest next hop at each relay,
 * as they do in that relay's own route.
 */
#include "engine/pdmr/pdmr.h"

#define UNREACHED UINT64_MAX
#define SHARING_PENALTY ((uint64_t)HOPS_MAX * COST_LINK_MAX)

struct spf {
	const struct pdmr *p;
	struct record *root;
	const struct record *goal;  /* NULL: all */
	const struct path *primary; /* the first path, in a search for a second */
	unsigned heaviest;          /* link that may be used */
	struct record *open;
};

static struct record *
record_at(const struct pdmr *p, size_t index)
{
	return p->records.slot[index].item;
}

static size_t
place_in(const struct path *path, node_id node)
{
	size_t i = 0;

	while (i < path->len && path->node[i] != node)
		i++;
	return i;
}

static bool
is_primary_link(const struct spf *s, const struct record *near, const struct record *far)
{
	size_t next = near == s->goal ? 0 : place_in(s->primary, near->node) + 1;

	return next < s->primary->len && s->primary->node[next] == far->node;
}

/* Whether a packet may go from `near` to `far`, which is closer to the root. */
static bool
may_step(const struct spf *s, const struct record *near, const struct record *far)
{
	enum role in = near->vertex.role, out = far->vertex.role;
	bool first = near == s->goal, last = far == s->root;

	if (in == ROLE_BANNED || (s->primary != NULL && first && last))
		return false;
	if ((in == ROLE_LAST || in == ROLE_FIRST_AND_LAST) && !last)
		return false;
	if ((out == ROLE_FIRST || out == ROLE_FIRST_AND_LAST) && !first)
		return false;
	if (in == ROLE_FIRST_OR_LAST && near->vertex.parent == s->root)
		return false;
	return out != ROLE_FIRST_OR_LAST || first || far->vertex.parent == s->root;
}

static void
relax(struct spf *s, struct record *from, struct record *to, unsigned weight)
{
	struct vertex *vertex = &to->vertex;
	struct record *first = from == s->root ? to : from->vertex.first;
	uint64_t distance = from->vertex.distance + weight;

	if (vertex->role == ROLE_SHARED)
		distance += SHARING_PENALTY;
	if (s->primary != NULL && is_primary_link(s, to, from))
		distance += SHARING_PENALTY;
	if (distance > vertex->distance || weight > s->heaviest || !may_step(s, to, from))
		return;
	if (distance == vertex->distance && (s->goal != NULL ? from->node >= vertex->parent->node
	                                                     : first->node >= vertex->first->node))
		return;
	if (vertex->distance == UNREACHED) {
		vertex->next_open = s->open;
		s->open = to;
	}
	vertex->distance = distance;
	vertex->hops = from->vertex.hops + 1;
	vertex->parent = from;
	vertex->first = first;
}

/* A radio mesh has a short frontier, and a list needs no memory of its own. */
static struct record *
take_nearest(struct spf *s)
{
	struct record **best = &s->open, *nearest;

	for (struct record **at = best; *at != NULL; at = &(*at)->vertex.next_open)
		if ((*at)->vertex.distance < (*best)->vertex.distance)
			best = at;
	nearest = *best;
	if (nearest != NULL)
		*best = nearest->vertex.next_open;
	return nearest;
}

static void
run(struct spf *s)
{
	const struct pdmr *p = s->p;
	unsigned hop_limit = core_hop_limit(p->router);

	for (size_t i = 0; i < p->records.count; i++) {
		struct vertex *vertex = &record_at(p, i)->vertex;

		*vertex = (struct vertex){ .role = vertex->role, .distance = UNREACHED };
	}
	p->self->vertex.role = s->root->vertex.role = ROLE_FREE;
	s->root->vertex.distance = 0;
	s->open = NULL;
	for (struct record *at = s->root; at != NULL && at != s->goal; at = take_nearest(s)) {
		if (at->vertex.hops >= hop_limit)
			continue;
		for (size_t i = 0; i < at->link_count; i++)
			if (at->links[i].far_end != NULL && at->links[i].far_end != p->self)
				relax(s, at, at->links[i].far_end, at->links[i].weight);
		if (at->direct != 0)
			relax(s, at, p->self, at->direct);
	}
}

static void
reset_roles(const struct pdmr *p, uint32_t busy_threshold)
{
	for (size_t i = 0; i < p->records.count; i++) {
		struct record *record = record_at(p, i);
		bool busy = busy_threshold != 0 && record_airtime(record, false) > busy_threshold;

		record->vertex.role = busy ? ROLE_BANNED : ROLE_FREE;
	}
}

void
paths_tree(const struct pdmr *p)
{
	reset_roles(p, 0);
	run(&(struct spf){ .p = p, .root = p->self, .heaviest = COST_LINK_MAX });
}

static bool
find(struct spf *s, struct path *path)
{
	run(s);
	path->len = 0;
	for (const struct record *at = s->goal->vertex.parent; at != NULL; at = at->vertex.parent)
		path->node[path->len++] = at->node;
	return path->len > 0;
}

void
paths_shortest(const struct pdmr *p, node_id destination, struct path *path)
{
	struct spf s = { p, topology_find(p, destination), p->self, .heaviest = COST_LINK_MAX };

	path->len = 0;
	reset_roles(p, 0);
	if (s.root != NULL)
		find(&s, path);
}

static enum role
narrowed(enum role role, enum role further)
{
	return role == ROLE_BANNED || further == ROLE_BANNED ? ROLE_BANNED
	                                                     : (enum role)(role | further);
}

/* Loosely, the two first relays may hear each other, and so may the two last. */
static enum role
role_beside(enum path_class grade, size_t relay, size_t relays)
{
	if (grade == CLASS_STRICT_LINK || (relay > 0 && relay + 1 < relays))
		return ROLE_BANNED;
	if (relays == 1)
		return ROLE_FIRST_OR_LAST;
	return relay == 0 ? ROLE_FIRST : ROLE_LAST;
}

static void
apply_filter(const struct pdmr *p, const struct path *primary, enum path_class grade)
{
	size_t relays = primary->len - 1;

	reset_roles(p, (uint32_t)pdmr_setting(p, PDMR_BUSY_THRESHOLD));
	for (size_t i = 0; i < relays; i++) {
		struct record *relay = topology_find(p, primary->node[i]);

		relay->vertex.role = grade == CLASS_SEMI_NODE ? ROLE_SHARED : ROLE_BANNED;
		for (size_t k = 0; k < relay->link_count && grade > CLASS_NODE; k++) {
			struct record *far_end = relay->links[k].far_end;

			if (far_end != NULL)
				far_end->vertex.role =
				    narrowed(far_end->vertex.role, role_beside(grade, i, relays));
		}
	}
}

/*
 * A relay tells the two paths apart by the previous hop. Once they have parted and then shared a
 * link it can't, so from there on the second stays with the first. False if that leaves no second.
 */
static bool
keep_distinguishable(const struct path *first, struct path *second)
{
	bool parted = false;

	for (size_t i = 0; i + 1 < second->len; i++) {
		size_t at = place_in(first, second->node[i]);

		parted |= at != i;
		if (!parted || at + 1 >= first->len || first->node[at + 1] != second->node[i + 1])
			continue;
		for (second->len = i + 1; ++at < first->len; second->len++) {
			if (second->len == HOPS_MAX ||
			    place_in(second, first->node[at]) < second->len)
				return false;
			second->node[second->len] = first->node[at];
		}
		break;
	}
	return parted || second->len != first->len;
}

static unsigned
weight_of_hop(const struct pdmr *p, const struct path *path, size_t hop)
{
	const struct record *from = hop > 0 ? topology_find(p, path->node[hop - 1]) : p->self;
	const struct record_link *link =
	    from != NULL ? record_link_to(from, path->node[hop]) : NULL;

	return link != NULL && link->far_end != NULL ? link->weight : 0;
}

uint32_t
paths_cost(const struct pdmr *p, const struct path *path)
{
	uint32_t cost = 0;

	for (size_t hop = 0; hop < path->len; hop++) {
		unsigned weight = weight_of_hop(p, path, hop);

		if (weight == 0)
			return COST_INFINITE;
		cost += weight;
	}
	return cost;
}

static enum path_class
find_second(struct spf *s, const struct path *first, struct path *second)
{
	/* Half of the packets take it, so it must not be much poorer. */
	s->heaviest = 0;
	for (size_t hop = 0; hop < first->len; hop++)
		s->heaviest = GREATER(s->heaviest, 2 * weight_of_hop(s->p, first, hop));
	s->primary = first;
	for (enum path_class grade = CLASS_STRICT_LINK; grade > CLASS_SINGLE; grade--) {
		apply_filter(s->p, first, grade);
		if (find(s, second) && keep_distinguishable(first, second))
			return grade;
	}
	return CLASS_SINGLE;
}

enum path_class
paths_search(const struct pdmr *p, node_id destination, size_t most, struct path_set *set)
{
	struct spf s = { p, topology_find(p, destination), p->self, .heaviest = COST_LINK_MAX };
	enum path_class grade;

	set->count = 0;
	if (s.root == NULL || !s.root->reachable)
		return CLASS_NONE;
	reset_roles(p, (uint32_t)pdmr_setting(p, PDMR_BUSY_THRESHOLD));
	if (!find(&s, &set->path[0])) {
		reset_roles(p, 0); /* a busy path is better than none */
		if (!find(&s, &set->path[0]))
			return CLASS_NONE;
	}
	set->count = 1;
	if (set->path[0].len == 1)
		return CLASS_ONE_HOP;
	grade = most > 1 ? find_second(&s, &set->path[0], &set->path[1]) : CLASS_SINGLE;
	set->count += grade != CLASS_SINGLE;
	return grade;
}

enum path_class
paths_class(const struct pdmr *p, const struct path *a, const struct path *b)
{
	enum path_class grade = CLASS_STRICT_LINK;

	for (size_t i = 0; i + 1 < a->len; i++) {
		const struct record *relay = topology_find(p, a->node[i]);

		for (size_t k = 0; k + 1 < b->len; k++) {
			const struct record_link *link = record_link_to(relay, b->node[k]);
			bool at_an_end = i + k == 0 || (i + 2 == a->len && k + 2 == b->len);

			if (a->node[i] == b->node[k])
				return CLASS_SEMI_NODE;
			if (link != NULL && link->far_end != NULL)
				grade = LESSER(grade, at_an_end ? CLASS_LOOSE_LINK : CLASS_NODE);
		}
	}
	return grade;
}
