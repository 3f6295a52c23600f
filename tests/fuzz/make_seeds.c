/* Writes the seeds of fuzz_wire, and of fuzz_router for each engine, from simulated runs. */
#include <err.h>
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../sim/inet.h"
#include "script.h"
#include "wire/cast.h"

#define SCRIPTS 24
#define GROUP_SCRIPTS 8 /* more, which begin with members and a stream */
#define SCRIPT_STEPS 12
#define SCRIPT_MAX 1024

/* A script, with some of what the nodes said while it ran put in as steps. */
struct transcript {
	struct sim *sim;
	struct writer out;
	bool seen[1 << 16]; /* by subject_of() */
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

/* The type of the packet's first TLV, and above that the kind of a cast. */
static uint16_t
subject_of(const struct sim_frame *frame)
{
	struct reader in = reader_of(frame->bytes + HEADER_SIZE, frame->len - HEADER_SIZE);
	struct cast cast = { 0 };
	struct tlv tlv;

	if (tlv_next(&in, &tlv) && (tlv.type == TLV_FLOOD || tlv.type == TLV_XCAST))
		cast_read(tlv.body, &cast);
	return (uint16_t)(cast.kind << 8 | frame->bytes[HEADER_SIZE]);
}

static void
overhear(void *arg, const struct sim_frame *frame)
{
	struct transcript *transcript = arg;
	unsigned to = frame->to == SIM_NOBODY ? SCRIPT_ALL : frame->to;
	uint8_t type = frame->bytes[HEADER_SIZE];
	uint16_t subject = subject_of(frame);
	bool is_new = !transcript->seen[subject];

	transcript->seen[subject] = true;
	if (is_new)
		save("wire", transcript->engine, subject, frame->bytes, frame->len);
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

/* The script gets only the headers of a datagram that has to be split. */
static size_t
make_group_datagram(struct sim *sim, uint8_t *headers, unsigned from)
{
	static const uint8_t payload[1400];
	uint8_t packet[INET_HEADERS_MAX + sizeof(payload)];
	bool v6 = sim_chance(sim, 0.5);
	struct inet_udp udp = { .from = (v6 ? sim_ipv6 : sim_ipv4)(sim, from),
		                .ttl = 1,
		                .payload = payload,
		                .len = sizeof(payload) };

	ip_parse(v6 ? "ff05::2" : "239.1.2.3", &udp.to);
	save("wire", "group", v6, packet, inet_make_udp(packet, &udp));
	memcpy(headers, packet, INET_HEADERS_MAX);
	return INET_HEADERS_MAX;
}

static void
take_step(struct transcript *transcript, enum script_op op, unsigned a, unsigned b,
          const uint8_t *bytes, size_t len)
{
	uint8_t step[SCRIPT_MAX];
	struct writer out = writer_of(step, sizeof(step));

	script_write(&out, op, a, b, bytes, len);
	script_write(&transcript->out, op, a, b, bytes, len);
	script_run(transcript->sim, step, out.len);
}

static void
start_group(struct transcript *transcript, uint8_t group)
{
	struct sim *sim = transcript->sim;
	unsigned sender = sim_below(sim, SCRIPT_NODES);
	uint8_t bytes[INET_HEADERS_MAX] = { group, 5, 1 };

	for (unsigned i = 0; i < 3; i++)
		take_step(transcript, OP_JOIN, sim_below(sim, SCRIPT_NODES), 0, bytes, 1);
	take_step(transcript, OP_STREAM, sender, 0, bytes, 3);
	take_step(transcript, OP_MULTICAST, sender, 0, bytes,
	          make_group_datagram(sim, bytes, sender));
}

static void
take_random_step(struct transcript *transcript)
{
	static const enum script_op likely[] = { OP_DATA,   OP_DATA,     OP_DATA,     OP_DATA,
		                                 OP_WAIT,   OP_WAIT,     OP_WAIT,     OP_WAIT,
		                                 OP_CUT,    OP_LINK,     OP_REBOOT,   OP_COMMAND,
		                                 OP_SAMPLE, OP_UNROUTED, OP_SAY_LONG, OP_JOIN,
		                                 OP_STREAM, OP_CONGEST };
	struct sim *sim = transcript->sim;
	enum script_op op = likely[sim_below(sim, COUNT_OF(likely))];
	unsigned a = sim_below(sim, SCRIPT_NODES), b = sim_below(sim, SCRIPT_ALL + 1);
	uint8_t bytes[INET_HEADERS_MAX + 4] = { (uint8_t)sim_below(sim, 80), 5 };
	size_t len = op == OP_SAY_LONG || op == OP_STREAM ? 4 : 1;

	if (op == OP_SAMPLE || op == OP_UNROUTED)
		len = make_datagram(sim, bytes, a, b % SCRIPT_NODES);
	take_step(transcript, op, a, b, bytes, len);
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
	if (number >= SCRIPTS)
		start_group(&transcript, (uint8_t)number);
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
		for (unsigned number = 0; number < SCRIPTS + GROUP_SCRIPTS; number++)
			make_script(engine_info(engine_at(i))->name, number);
	return 0;
}
