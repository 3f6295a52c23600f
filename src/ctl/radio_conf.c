/* Reads radio.conf, for traild-radio(8) and for people. */
#include <stdlib.h>

#include "ctl/command.h"

static void
print_as_json(const struct radio_settings *radio)
{
	json_t *object = json_pack(
	    "{ss ss si si ss ss ss? so?}", "mode", radio->mode, "name", radio->name, "channel",
	    (int)radio->channel, "frequency", (int)radio->frequency, "width", radio->width, "bssid",
	    radio->bssid, "country", radio->country[0] != '\0' ? radio->country : NULL,
	    "mcast_rate", radio->mcast_rate != 0 ? json_real(radio->mcast_rate) : NULL);

	print_json(stdout, object);
	json_decref(object);
}

static void
print_as_file(const struct radio_settings *radio)
{
	printf("mode = \"%s\";\nname = \"%s\";\nchannel = %u; # %u MHz\n", radio->mode, radio->name,
	       radio->channel, radio->frequency);
	printf("width = \"%s\";\nbssid = \"%s\";\n", radio->width, radio->bssid);
	if (radio->country[0] != '\0')
		printf("country = \"%s\";\n", radio->country);
	if (radio->mcast_rate != 0)
		printf("mcast_rate = %g;\n", radio->mcast_rate);
}

int
run_radio_conf(const struct invocation *call, struct line *problem)
{
	const char *path = call->arguments[0];
	struct radio_settings radio;

	if (!radio_settings_load(&radio, path, problem))
		return EXIT_USAGE;
	if (call->json)
		print_as_json(&radio);
	else
		print_as_file(&radio);
	if (radio.single_quote_line == 0)
		return EXIT_SUCCESS;
	refuse(problem,
	       "%s:%u: single quotes become part of the name; write double quotes (\") in their "
	       "place, or around them to stay in the cell that this file has named so far",
	       path, radio.single_quote_line);
	return EXIT_FAILURE;
}
