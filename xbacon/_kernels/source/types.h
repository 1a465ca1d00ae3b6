/* The kernels for one instruction set, once for each float type. */

#define IN_DOUBLE 0
#define REAL float
#define INTEGER int32_t
#include "tiles.h"

#define IN_DOUBLE 1
#define REAL double
#define INTEGER int64_t
#include "tiles.h"

#undef SET
#undef TARGET
#undef WIDTH
