/* Double precision with AVX2 and FMA, chosen at run time, so that one wheel runs on any x86-64. */
#if defined(__x86_64__) && defined(__GNUC__)

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif

#define BUILD wide_build
#include "build_body.h"

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

const Build *fastest_build(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? &wide_build : &baseline_build;
}

#else

#include "build.h"

const Build *fastest_build(void) { return &baseline_build; }

#endif
