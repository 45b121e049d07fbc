#if defined(__x86_64__) && !defined(__clang__)
#pragma GCC target("avx2,fma")
#define LANES 4
#define SOLVE solve_avx2
#include "tube.h"
#endif
