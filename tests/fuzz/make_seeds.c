/* Writes the seeds of fuzz_wire, and of fuzz_router for each engine, from simulated runs. */
#include <err.h>
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../sim/inet.h"
#include "script.h"

#define SCRIPTS 24
#define SCRIPT_STEPS 12
#define SCRIPT_MAX 1024

/* A script, with some of what the nodes said while it ran put in as steps. */
struct transcript {
	struct sim *sim;
	struct writer out;
	bool seen[256]; /* types of a packet's first TLV */
	const char *engine;
};

static void
save(const char *folder, const char *name, unsigned number, const uint8_t *bytes, size_t len)
{
	char path[128];
	FILE *file;

	if (mkdir(folder, 0777) != 0 && errno != EEXIST)
		err(1, "%s", folder);
	snprintf(path, sizeof(path), "%s/%s-%u", folder, name, number);
	file = fopen(path, "wb");
	if (file == NULL || fwrite(bytes, 1, len, file) != len || fclose(file) != 0)
		err(1, "%s", path);
}

static void
overhear(void *arg, const struct sim_frame *frame)
{
	struct transcript *transcript = arg;
	unsigned to = frame->to == SIM_NOBODY ? SCRIPT_ALL : frame->to;
	uint8_t type = frame->bytes[HEADER_SIZE];
	bool is_new = !transcript->seen[type];

	transcript->seen[type] = true;
	if (is_new)
		save("wire", transcript->engine, type, frame->bytes, frame->len);
	if (is_new || sim_chance(transcript->sim, type > TLV_FRAGMENT ? 0.2 : 0.02))
		script_write(&transcript->out, OP_SAY, frame->from, to, frame->bytes + HEADER_SIZE,
		             frame->len - HEADER_SIZE);
	if (sim_chance(transcript->sim, 0.01))
		script_write(&transcript->out, OP_RECEIVE, frame->from, to, frame->bytes,
		             frame->len);
}

static size_t
make_datagram(struct sim *sim, uint8_t *packet, unsigned from, unsigned to)
{
	struct ip_addr (*address)(const struct sim *, unsigned) =
	    sim_chance(sim, 0.5) ? sim_ipv4 : sim_ipv6;
	size_t len = inet_make_udp(packet, &(struct inet_udp){ address(sim, from), address(sim, to),
	                                                       1, SIM_TTL, 0, "data", 4 });

	save("wire", "data", packet[0] >> 4, packet, len);
	return len;
}

static void
take_random_step(struct transcript *transcript)
{
	static const enum script_op likely[] = { OP_DATA,   OP_DATA,     OP_DATA,    OP_DATA,
		                                 OP_WAIT,   OP_WAIT,     OP_WAIT,    OP_WAIT,
		                                 OP_CUT,    OP_LINK,     OP_REBOOT,  OP_COMMAND,
		                                 OP_SAMPLE, OP_UNROUTED, OP_SAY_LONG };
	struct sim *sim = transcript->sim;
	enum script_op op = likely[sim_below(sim, COUNT_OF(likely))];
	unsigned a = sim_below(sim, SCRIPT_NODES), b = sim_below(sim, SCRIPT_ALL + 1);
	uint8_t bytes[INET_HEADERS_MAX + 4] = { (uint8_t)sim_below(sim, 80), 5 };
	uint8_t step[sizeof(bytes) + 5];
	struct writer out = writer_of(step, sizeof(step));
	size_t len = op == OP_SAY_LONG ? 4 : 1;

	if (op == OP_SAMPLE || op == OP_UNROUTED)
		len = make_datagram(sim, bytes, a, b % SCRIPT_NODES);
	script_write(&out, op, a, b, bytes, len);
	script_write(&transcript->out, op, a, b, bytes, len);
	script_run(sim, step, out.len);
}

static void
make_script(const char *engine, unsigned number)
{
	uint8_t script[SCRIPT_MAX];
	struct transcript transcript = { .sim = script_mesh(engine),
		                         .out = writer_of(script, sizeof(script)),
		                         .engine = engine };
	char folder[64];

	/* The mesh's seed is always the same, as it will be in the fuzzer. */
	for (unsigned i = 0; i < number * 1000; i++)
		sim_uniform(transcript.sim, 0, 1);
	sim_hooks(transcript.sim)->arg = &transcript;
	sim_hooks(transcript.sim)->sent = overhear;
	for (unsigned i = 0; i < SCRIPT_STEPS; i++)
		take_random_step(&transcript);
	sim_free(transcript.sim);
	snprintf(folder, sizeof(folder), "router-%s", engine);
	save(folder, "script", number, script, transcript.out.len);
}

int
main(int argc, char **argv)
{
	if (argc != 2)
		errx(2, "usage: make_seeds FOLDER");
	if (chdir(argv[1]) != 0)
		err(1, "%s", argv[1]);
	for (size_t i = 0; engine_at(i) != NULL; i++)
		for (unsigned number = 0; number < SCRIPTS; number++)
			make_script(engine_info(engine_at(i))->name, number);
	return 0;
}
