/* A pairing heap. A first child's prev is its parent; any other's is its elder sibling. */
#include "traild/timer.h"

static struct timer *
meld(struct timer *a, struct timer *b)
{
	if (a == NULL || b == NULL)
		return a != NULL ? a : b;

	bool a_first = a->due != b->due ? a->due < b->due : a->order < b->order;
	struct timer *parent = a_first ? a : b;
	struct timer *child = a_first ? b : a;

	child->prev = parent;
	child->next = parent->child;
	if (child->next != NULL)
		child->next->prev = child;
	parent->child = child;
	return parent;
}

static struct timer *
detach_first(struct timer **list)
{
	struct timer *first = *list;

	if (first != NULL) {
		*list = first->next;
		first->next = first->prev = NULL;
	}
	return first;
}

static struct timer *
meld_siblings(struct timer *siblings)
{
	struct timer *pairs = NULL;
	struct timer *heap = NULL;

	while (siblings != NULL) {
		struct timer *a = detach_first(&siblings);
		struct timer *pair = meld(a, detach_first(&siblings));

		pair->next = pairs;
		pairs = pair;
	}
	while (pairs != NULL)
		heap = meld(heap, detach_first(&pairs));
	return heap;
}

void
timer_init(struct timer *t, struct timer_queue *queue, void (*fire)(void *), void *owner)
{
	*t = (struct timer){ .queue = queue, .fire = fire, .owner = owner, .due = NEVER };
}

void
timer_stop(struct timer *t)
{
	if (!timer_running(t))
		return;

	if (t->prev == NULL)
		t->queue->root = NULL;
	else if (t->prev->child == t)
		t->prev->child = t->next;
	else
		t->prev->next = t->next;
	if (t->next != NULL)
		t->next->prev = t->prev;
	t->queue->root = meld(t->queue->root, meld_siblings(t->child));
	t->child = t->next = t->prev = NULL;
	t->due = NEVER;
}

void
timer_set(struct timer *t, usec due)
{
	timer_stop(t);
	if (due >= NEVER)
		return;
	t->due = due;
	t->order = t->queue->armings++;
	t->queue->root = meld(t->queue->root, t);
}

void
timer_hasten(struct timer *t, usec due)
{
	if (due < t->due)
		timer_set(t, due);
}

usec
timers_deadline(const struct timer_queue *queue)
{
	return queue->root != NULL ? queue->root->due : NEVER;
}

void
timers_run(struct timer_queue *queue, usec now)
{
	while (queue->root != NULL && queue->root->due <= now) {
		struct timer *t = queue->root;

		timer_stop(t);
		t->fire(t->owner);
	}
}
