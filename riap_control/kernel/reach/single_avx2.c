#include "problem.h"
#if WIDE_VECTORS
#pragma GCC target("avx2,fma")
#define SINGLE 1
#define LANES 8
#define SOLVE single_avx2
#include "tube.h"
#endif
