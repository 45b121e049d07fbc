#include "problem.h"
#define SINGLE 0
#define LANES 4
#define SOLVE double_plain
#include "tube.h"
