/* Double precision, for any processor of the architecture. */
#define BUILD baseline_build
#include "build_body.h"
