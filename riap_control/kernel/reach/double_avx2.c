#include "problem.h"
#if WIDE_VECTORS
#pragma GCC target("avx2,fma")
#define SINGLE 0
#define LANES 4
#define SOLVE double_avx2
#include "tube.h"
#endif
