#define LANES 4
#define SOLVE solve_plain
#include "tube.h"
