/* discretise.py, compiled for LANES systems at a time. That file explains each term, under the same
 * names. */
#pragma once
#include "vectors.h"

#define LEAST_DECAY 1e-2

/* x (rows, inner) times y (inner, columns). */
INLINE void product(vec *restrict to, const vec *x, const vec *y, int rows, int inner, int columns) {
    FOR(i, rows) FOR(j, columns) {
        vec sum = ZERO;
        FOR(k, inner) sum += x[i * inner + k] * y[k * columns + j];
        to[i * columns + j] = sum;
    }
}

INLINE void rectify(vec *x, int count) { FOR(i, count) x[i] = vabs(x[i]); }

/* exp(a width), and the integral of exp(a s) up to there. */
INLINE void exponential(const vec *a, double width, int n, vec *flow, vec *integral) {
    vec small[n * n], term[n * n], norm = ZERO;
    FOR(i, n) {
        vec sum = ZERO;
        FOR(j, n) sum += vabs(a[i * n + j]);
        norm = vmax(norm, sum);
    }
    int squarings = 0;
    for (; greatest(norm) * width > 0.25; width /= 2) squarings++;
    FOR(i, n * n) small[i] = a[i] * width, integral[i] = ALL(i % (n + 1) == 0);
    for (int order = 12; order > 0; order--) {
        product(term, small, integral, n, n, n);
        FOR(i, n * n) (order > 1 ? integral : flow)[i] = (i % (n + 1) == 0) + term[i] * (1.0 / order);
    }
    FOR(i, n * n) integral[i] *= width;
    FOR(round, squarings) {
        product(term, flow, integral, n, n, n);
        FOR(i, n * n) integral[i] += term[i];
        product(term, flow, flow, n, n, n);
        copy(flow, term, n * n);
    }
}

/* Fills tau and its curvature at each sample, and returns its area. */
static vec profile(vec decay, double width, int samples, vec *tau, vec *curvature) {
    vec each;
    decay += LEAST_DECAY;
    FOR(l, LANES) each[l] = -expm1(-decay[l] * width);
    tau[0] = ZERO;
    FOR(s, samples) tau[s + 1] = tau[s] + (1 - tau[s]) * each;
    vec per_rise = 1 / tau[samples];
    FOR(s, samples + 1) curvature[s] = decay * decay * per_rise * (1 - tau[s]), tau[s] *= per_rise;
    return width * samples * per_rise - 1 / decay;
}

/* The arrays of one group of systems, and scratch. Those by sample have it as their first axis. */
typedef struct {
    vec *in[SYSTEM_ARRAYS], *out[DISCRETE_ARRAYS];
    vec *flow, *integral, *response, *growth, *squared, *steepness, *tau, *tau_curvature, *spare[4];
} Group;

INLINE void split_response(const Systems *p, const Group *w, int n) {
    int c = p->c, samples = p->samples;
    double width = p->step / samples;
    const vec *a = w->in[SYSTEM_A], *g = w->in[SYSTEM_G];
    vec fastest = ZERO, *tau = w->tau, *pushed = w->spare[0], *bent = w->spare[1], *grown = w->spare[2];
    FOR(i, n) fastest = vmax(fastest, -a[i * n + i]);
    clear(bent, n * c);
    FOR(s, samples) {
        product(pushed, w->squared, w->response + s * n * c, n, n, c);
        FOR(i, n * c) bent[i] += vabs(pushed[i]);
    }
    product(grown, w->growth, bent, n, n, c);
    product(pushed, a, g, n, n, c);
#define WEIGHT(s) (s == 0 || s == samples ? width / 2 : width)
    FOR(j, c) {
        vec along = ZERO, size = ALL(1e-300), middle = ZERO, spread = ZERO, curved = ZERO;
        FOR(i, n) along -= g[i * c + j] * pushed[i * c + j], size += g[i * c + j] * g[i * c + j];
        vec decay = vmin(vmax(along / size, ZERO), fastest);
        vec area = profile(decay, width, samples, tau, w->tau_curvature);
        FOR(s, samples + 1) middle += WEIGHT(s) / p->step * tau[s];
        FOR(s, samples + 1) spread += WEIGHT(s) * (tau[s] - middle) * (tau[s] - middle);
        FOR(s, samples) curved += w->tau_curvature[s];
        FOR(i, n) {
            const vec *response = w->response + i * c + j;
            vec change = ZERO, early = ZERO, rest = ZERO;
            FOR(s, samples + 1) change += WEIGHT(s) * (tau[s] - middle) * response[s * n * c];
            change /= spread;
            FOR(s, samples + 1) early += WEIGHT(s) * (response[s * n * c] - change * tau[s]);
            early *= 1 / p->step;
            FOR(s, samples + 1) rest += WEIGHT(s) * vabs(response[s * n * c] - early - change * tau[s]);
            vec first = early * (p->step - area), second = (early + change) * area;
            vec curvature = grown[i * c + j] + vabs(change) * curved;
            w->out[DISCRETE_MEAN][i * c + j] = first + second;
            w->out[DISCRETE_SLOPE][i * c + j] = second - first;
            w->out[DISCRETE_RESIDUAL][i * c + j] = rest + curvature * (width * width * width / 12);
        }
    }
}

/* Here and below, w->tau and its curvature hold a profile for each output. */
INLINE void find_bends(const Systems *p, const Group *w, int n) {
    int o = p->o, r = p->r, samples = p->samples;
    double width = p->step / samples;
    vec *bend = w->out[DISCRETE_BEND], *end = w->spare[0], *before = w->spare[1];
    vec *moved = w->spare[2], *rates = w->spare[3];
    const vec *rows = w->in[SYSTEM_C];
    product(moved, w->integral + samples * n * n, w->in[SYSTEM_RATES], n, n, r);
    product(end, rows, moved, o, n, r);
    clear(bend, o * r), clear(before, o * r);
    FOR(s, samples) {
        product(moved, w->integral + (s + 1) * n * n, w->in[SYSTEM_RATES], n, n, r);
        product(rates, w->flow + s * n * n, w->in[SYSTEM_RATES], n, n, r), rectify(rates, n * r);
        FOR(i, o) FOR(j, r) {
            int at = i * r + j, sample = i * (samples + 1) + s;
            vec off = -w->tau[sample + 1] * end[at], between = w->tau_curvature[sample] * vabs(end[at]);
            FOR(k, n) off += rows[i * n + k] * moved[k * r + j];
            FOR(k, n) between += w->steepness[i * n + k] * rates[k * r + j];
            bend[at] = vmax(bend[at], vmax(before[at], vabs(off)) + between * (width * width / 8));
            before[at] = vabs(off);
        }
    }
}

INLINE void find_leads(const Systems *p, const Group *w, int n) {
    int o = p->o, c = p->c, samples = p->samples;
    double width = p->step / samples;
    const vec *rows = w->in[SYSTEM_C];
    vec *sharpness = w->spare[1];
    product(w->spare[0], rows, w->squared, o, n, n), rectify(w->spare[0], o * n);
    product(sharpness, w->spare[0], w->growth, o, n, n);
    FOR(i, o) FOR(j, c) {
        const vec *row = rows + i * n, *tau = w->tau + i * (samples + 1);
        vec mean = ZERO, slope = ZERO, gain = ZERO, seen = ZERO, sum = ZERO, ahead = ZERO, lead = ZERO;
        FOR(k, n) {
            mean += row[k] * w->out[DISCRETE_MEAN][k * c + j];
            slope += row[k] * w->out[DISCRETE_SLOPE][k * c + j];
            gain += vabs(row[k]) * w->out[DISCRETE_RESIDUAL][k * c + j];
            seen += row[k] * w->response[k * c + j];
        }
        gain += vmax(vabs(mean), vabs(slope));
        FOR(s, samples) {
            const vec *response = w->response + s * n * c + j;
            vec next = ZERO, sharp = ZERO, between = w->tau_curvature[i * (samples + 1) + s] * gain;
            FOR(k, n) {
                next += row[k] * response[(n + k) * c];
                sharp += sharpness[i * n + k] * vabs(response[k * c]);
                between += w->steepness[i * n + k] * vabs(response[k * c]);
            }
            sum += (vabs(seen) + vabs(next)) * (width / 2) + sharp * (width * width * width / 12);
            vec later = sum - tau[s + 1] * gain;
            lead = vmax(lead, vmax(ahead, later) + between * (width * width / 8));
            seen = next, ahead = later;
        }
        w->out[DISCRETE_LEAD][i * c + j] = lead;
    }
}

/* The transition, its integral, and the channels' generators. */
INLINE void discretise_ends(const Systems *p, const Group *w, int n) {
    int samples = p->samples, size = n * n;
    double width = p->step / samples;
    const vec *a = w->in[SYSTEM_A];
    vec *flow = w->flow, *integral = w->integral, *spare = w->spare[0];
    FOR(i, size) spare[i] = i % (n + 1) ? vabs(a[i]) : vmax(a[i], ZERO);
    exponential(spare, width, n, w->growth, w->spare[1]);
    FOR(i, size) flow[i] = ALL(i % (n + 1) == 0), integral[i] = ZERO;
    exponential(a, width, n, flow + size, integral + size);
    for (int s = 1; s < samples; s++) {
        product(flow + (s + 1) * size, flow + s * size, flow + size, n, n, n);
        product(spare, flow + s * size, integral + size, n, n, n);
        FOR(i, size) integral[(s + 1) * size + i] = integral[s * size + i] + spare[i];
    }
    copy(w->out[DISCRETE_TRANSITION], flow + samples * size, size);
    copy(w->out[DISCRETE_INTEGRAL], integral + samples * size, size);
    FOR(s, samples + 1) product(w->response + s * n * p->c, flow + s * size, w->in[SYSTEM_G], n, n, p->c);
    product(w->squared, a, a, n, n, n);
    split_response(p, w, n);
}

/* After `discretise_ends`: the bends and the leads. */
INLINE void discretise_within(const Systems *p, const Group *w, int n) {
    int samples = p->samples;
    double width = p->step / samples;
    const vec *a = w->in[SYSTEM_A];
    vec *spare = w->spare[0];
    product(spare, w->in[SYSTEM_C], a, p->o, n, n), rectify(spare, p->o * n);
    product(w->steepness, spare, w->growth, p->o, n, n);
    FOR(i, p->o) {
        int at = i * (samples + 1);
        profile(w->in[SYSTEM_PACE][i], width, samples, w->tau + at, w->tau_curvature + at);
    }
    find_bends(p, w, n);
    find_leads(p, w, n);
}

static void lay_out_group(const Systems *p, Group *w, Arena *arena) {
    size_t n = p->n, o = p->o, points = p->samples + 1;
    FOR(i, SYSTEM_ARRAYS) w->in[i] = VECS(p->in_size[i]);
    FOR(i, DISCRETE_ARRAYS) w->out[i] = VECS(p->out_size[i]);
    w->flow = VECS(points * n * n), w->integral = VECS(points * n * n);
    w->response = VECS(points * n * p->c), w->growth = VECS(n * n), w->squared = VECS(n * n);
    w->steepness = VECS(o * n), w->tau = VECS(points * (o + 1)), w->tau_curvature = VECS(points * (o + 1));
    FOR(i, 4) w->spare[i] = VECS((n + o) * (n + p->c + p->r));
}

static int discretise(const Systems *p) {
    Group w;
    Arena arena = {NULL, 0};
    lay_out_group(p, &w, &arena);
    arena = (Arena){working_memory(arena.used), 0};
    if (!arena.base) return 0;
    lay_out_group(p, &w, &arena);
    for (size_t first = 0; first < p->count; first += LANES) {
        FOR(l, LANES) {
            size_t system = first + l < p->count ? first + l : first;
            FOR(i, SYSTEM_ARRAYS)
                FOR(j, p->in_size[i]) w.in[i][j][l] = p->in[i][system * p->in_size[i] + j];
        }
        discretise_ends(p, &w, p->n), discretise_within(p, &w, p->n);
        for (int l = 0; l < LANES && first + l < p->count; l++)
            FOR(i, DISCRETE_ARRAYS) FOR(j, p->out_size[i])
                p->out[i][(first + l) * p->out_size[i] + j] = w.out[i][j][l];
    }
    return 1;
}
