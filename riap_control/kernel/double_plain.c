#include "problem.h"
#define SINGLE 0
#define LANES 4
#define SOLVE double_plain
#define DISCRETISE discretise_plain
#include "discretise.h"
#include "tube.h"
