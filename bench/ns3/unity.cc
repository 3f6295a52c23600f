/* ns-3's headers take longer to compile than all of this, so they are read once. */
#include "main.cc"
#include "radio.cc"
#include "routing.cc"
#include "world.cc"
