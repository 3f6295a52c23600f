#ifndef TRAILD_CONFIG_SYNTAX_H
#define TRAILD_CONFIG_SYNTAX_H

#include "config/textfile.h"

/*
 * Readies a file's text for libconfig. Version 1.5 lets large numbers wrap, drops an unclosed
 * string or comment in silence, opens whatever @include names, and calls all else "syntax error".
 * This pass refuses those with their causes, and blanks out comments, odd spaces and a comma that
 * ends a list. Line numbers stay as they were.
 */
bool syntax_prepare(struct textfile *file, struct line *problem);

#endif
