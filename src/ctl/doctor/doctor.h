/* "trailctl doctor" looks for what keeps the mesh from working, and changes nothing. */
#ifndef TRAILD_CTL_DOCTOR_H
#define TRAILD_CTL_DOCTOR_H

#include "ctl/command.h"

runner run_doctor;

#endif
