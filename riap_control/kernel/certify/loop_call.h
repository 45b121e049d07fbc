/* What the functions on the car's loop take; see vehicle/certify/closed_loop.py. */
#pragma once
#include "../model/car.h"

typedef struct {
    double period, front, rear, mass, inertia, lag, delay_rest, crawl_speed;
    int delay_steps;
} LoopCar;

typedef struct {
    LoopCar car;
    int states, cells, rolling;
    int samples[2]; /* in a whole step, and in its part after a command has arrived */
    double speed;
    const double *gains, *centre, *upper;
} LoopCall;

enum { STEADY_CASES = 5 };
typedef struct { double middle[2], ay, speed_bound, loaded[2], sizes[CAR_CHANNELS]; int lags; } SteadyCall;

/* The loop is tried after 2, 3, ... strides, against two limits for each of so many counts. */
typedef struct {
    int stride, counts;
    const double *limits;
    double *transition, *known, *output;
} PreviewCall;

/* Each fails only when out of memory. */
typedef struct {
    int (*discretise)(const Systems *p);
    const float *(*tabulate)(const LoopCall *c, int entries, int compact, int padded);
    int (*steady)(const LoopCall *c, const SteadyCall *s, double result[STEADY_CASES][2]);
    int (*preview)(const LoopCall *c, const PreviewCall *p, int steps[2]);
} Builders;

extern const Builders builders_plain, builders_avx2;

static inline const Builders *builders(int bits) {
#if WIDE_VECTORS
    if (bits >= 256 && widest_vectors() >= 256) return &builders_avx2;
#endif
    return &builders_plain;
}
