#if defined(__x86_64__) && !defined(__clang__)
#pragma GCC target("avx512f,avx512dq,avx512vl,fma")
#include <immintrin.h>
#define LANES 8
#define SOLVE solve_avx512
#include "tube.h"
#endif
