#include "loop_call.h"
#define SINGLE 0
#define LANES 2
#include "../control/ultimate_bound.h"
#include "loop_table.h"

const Builders builders_plain = {discretise, tabulate, steady, preview};
