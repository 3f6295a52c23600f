/* "trailctl serve" offers the metrics and a live map over HTTP. It changes nothing. */
#ifndef TRAILD_CTL_SERVE_H
#define TRAILD_CTL_SERVE_H

#include "ctl/command.h"

runner run_serve;

#endif
