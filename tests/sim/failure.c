/* Traces, failures, and runs over many seeds. */
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdarg.h>
#include <unistd.h>

#include "world.h"

#include <cmocka.h>

#define TRACE_TAIL_LINES 120

/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
void __sanitizer_set_death_callback(void (*callback)(void)) __attribute__((weak));

/* Made before each seed, since a crash can print nothing else. */
static char repeat_command[512];

static void
trace_text(struct sim *sim, const struct node *node, const char *format, va_list args)
{
	fprintf(sim->trace, "%4" PRId64 ".%06" PRId64 " ", sim->now / SEC(1), sim->now % SEC(1));
	if (node != NULL)
		fprintf(sim->trace, "%4u  ", node->index);
	else
		fputs("   *  ", sim->trace);
	vfprintf(sim->trace, format, args);
	fputc('\n', sim->trace);
}

void
trace_line(struct sim *sim, const struct node *node, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	trace_text(sim, node, format, args);
	va_end(args);
}

void
sim_note(struct sim *sim, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	if (sim->trace != NULL)
		trace_text(sim, NULL, format, args);
	va_end(args);
}

void
sim_trace_to(struct sim *sim, FILE *out)
{
	sim->trace = out;
}

void
escape_if_failed(struct sim *sim)
{
	if (sim->failure[0] == '\0' || sim->called != NULL || sim->in_hook)
		return;
	if (sim->escape != NULL)
		longjmp(*sim->escape, 1);
	fflush(stdout);
	fprintf(stderr, "%s, seed %" PRIu32 ", at %.6f s: %s\nSIM_TRACE=1 shows the run.\n",
	        sim_engine(sim)->name, sim->seed, (double)sim->now / 1e6, sim->failure);
	sim->failure[0] = '\0';
	sim_free(sim);
	fail();
	abort();
}

void
sim_fail(struct sim *sim, const char *format, ...)
{
	va_list args;

	if (sim->failure[0] == '\0') {
		va_start(args, format);
		vsnprintf(sim->failure, sizeof(sim->failure), format, args);
		va_end(args);
		TRACE(sim, NULL, "FAILED: %s", sim->failure);
	}
	escape_if_failed(sim);
}

static void
print_repeat_command(void)
{
	ssize_t written = write(STDERR_FILENO, repeat_command, strlen(repeat_command));

	(void)written;
}

static void
crashed(int signal_number)
{
	print_repeat_command();
	signal(signal_number, SIG_DFL);
	raise(signal_number);
}

static bool
survives(struct sim *sim, void (*scenario)(struct sim *))
{
	static jmp_buf escape;

	sim->escape = &escape;
	if (setjmp(escape) == 0)
		scenario(sim);
	return sim->failure[0] == '\0';
}

static void
print_trace_tail(const char *engine, uint32_t seed, void (*scenario)(struct sim *))
{
	struct sim *sim = sim_new(engine, seed);
	size_t len = 0, lines = 0;
	char *text = NULL;

	sim->trace = open_memstream(&text, &len);
	if (sim->trace == NULL)
		err(1, "trace");
	survives(sim, scenario);
	fclose(sim->trace);
	sim_free(sim);
	while (len > 0 && (text[len - 1] != '\n' || lines++ < TRACE_TAIL_LINES))
		len--;
	fprintf(stderr, "The end of its trace:\n%s", text + len);
	free(text);
}

static uint32_t
number_from(const char *variable, uint32_t preset)
{
	const char *text = getenv(variable);
	unsigned long long number;
	char *end;

	if (text == NULL)
		return preset;
	number = strtoull(text, &end, 10);
	if (end == text || *end != '\0' || number > UINT32_MAX)
		errx(2, "%s is not a number: %s", variable, text);
	return (uint32_t)number;
}

static bool
wanted(const char *variable, const char *value)
{
	const char *only = getenv(variable);

	return only == NULL || strcmp(only, value) == 0;
}

bool
sim_selected(const char *name, const char *engine)
{
	return wanted("SIM_CASE", name) && wanted("SIM_ENGINE", engine);
}

unsigned
sim_seeds(const char *name, const char *engine, unsigned count, void (*scenario)(struct sim *))
{
	uint32_t first = number_from("SIM_SEED", 1);
	unsigned failures = 0;

	if (!sim_selected(name, engine))
		return 0;
	count = number_from("SIM_COUNT", getenv("SIM_SEED") != NULL ? 1 : count);
	signal(SIGABRT, crashed);
	if (__sanitizer_set_death_callback != NULL)
		__sanitizer_set_death_callback(print_repeat_command);
	else
		signal(SIGSEGV, crashed);

	for (uint32_t seed = first; seed - first < count; seed++) {
		struct sim *sim = sim_new(engine, seed);

		snprintf(repeat_command, sizeof(repeat_command),
		         "  SIM_ENGINE=%s SIM_CASE=%s SIM_SEED=%" PRIu32 " SIM_TRACE=1 %s\n",
		         engine, name, seed, program_invocation_name);
		if (!survives(sim, scenario)) {
			if (failures++ == 0 && sim->trace == NULL)
				print_trace_tail(engine, seed, scenario);
			fflush(stdout);
			fprintf(stderr, "%s, %s, seed %" PRIu32 ", at %.6f s: %s\n%s", engine, name,
			        seed, (double)sim->now / 1e6, sim->failure, repeat_command);
		}
		sim_free(sim);
	}
	repeat_command[0] = '\0';
	if (failures > 0)
		fprintf(stderr, "%s, %s: %u of %u seeds failed\n", engine, name, failures, count);
	return failures;
}
