/* The arithmetic, in either precision. core/precision.py explains the limits. */
#include <math.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "The filter needs NaN and infinity: compile it without -ffast-math and -ffinite-math-only."
#endif

#if !defined(__cplusplus) && !defined(bool) && __STDC_VERSION__ < 202311L
#define bool _Bool
#define true 1
#define false 0
#endif

typedef sm_real real;

/* A constant that is no whole number. Bare, it would make a single-precision processor compute in double. */
#define REAL(constant) ((real)(constant))
#define UNKNOWN REAL(NAN)
#define UNLIMITED REAL(INFINITY)
#define PI REAL(3.14159265358979323846)

#ifdef SM_SINGLE
#define IS_SINGLE true
#define EPSILON REAL(1.1920929e-7)
#define TINY REAL(1e-30)
#define NEGLIGIBLE REAL(1e-25)
#define HUGE_VARIANCE REAL(1e34)
#define LARGEST REAL(1e17)
#define LARGEST_EXPONENT REAL(60)
#define HOPELESS REAL(1e9)
#define asin asinf
#define cbrt cbrtf
#define copysign copysignf
#define erfc erfcf
#define exp expf
#define fabs fabsf
#define floor(x) floorf(x)
#define log logf
#define pow powf
#define rint rintf
#define sin sinf
#define sqrt sqrtf
#else
#define IS_SINGLE false
#define EPSILON 2.220446049250313e-16
#define TINY 1e-300
#define NEGLIGIBLE 1e-200
#define HUGE_VARIANCE 1e200
#define LARGEST 1e100
#define LARGEST_EXPONENT 700.0
#define HOPELESS 1e15
#endif

/* Where counts of samples stop. */
#define LONG_AGO 1000000000

#if defined(__GNUC__) && defined(__OPTIMIZE__)
#define INLINE static inline __attribute__((always_inline, unused))
#define RESTRICT __restrict__
#elif defined(__GNUC__)
#define INLINE static inline __attribute__((unused))
#define RESTRICT
#else
#define INLINE static inline
#define RESTRICT
#endif

/* These give their second argument if either is NaN. */
INLINE real least(real a, real b) { return a < b ? a : b; }
INLINE real most(real a, real b) { return a > b ? a : b; }

INLINE real clamp(real value, real low, real high) { return least(most(value, low), high); }
INLINE real square(real value) { return value * value; }

/* A decay that went on into the subnormal numbers would be many times slower on some processors. */
INLINE real flushed(real value) { return fabs(value) < NEGLIGIBLE ? 0 : value; }

INLINE int count_up(int count, int limit) { return count < limit ? count + 1 : limit; }
INLINE int larger(int a, int b) { return a > b ? a : b; }
