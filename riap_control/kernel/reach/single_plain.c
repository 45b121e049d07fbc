#include "problem.h"
#define SINGLE 1
#define LANES 4
#define SOLVE single_plain
#include "tube.h"
