#include "loop_call.h"
#if WIDE_VECTORS
#pragma GCC target("avx2,fma")
#define SINGLE 0
#define LANES 4
#include "../control/ultimate_bound.h"
#include "loop_table.h"

const Builders builders_avx2 = {discretise, tabulate, steady, preview};
#endif
