#include "problem.h"
#if WIDE_VECTORS
#pragma GCC target("avx512f,avx512dq,avx512vl,fma")
#define SINGLE 1
#define LANES 16
#define SOLVE single_avx512
#include "tube.h"
#endif
