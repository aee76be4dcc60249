/* Single precision, by which `export` tries a model before it is written in that. */
#define SM_SINGLE
#define BUILD single_build
#include "build_body.h"
