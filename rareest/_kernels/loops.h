/* The table through which the kernels call the loops of vector.h. Only vector.pyx compiles those. */
#ifndef RAREEST_LOOPS_H
#define RAREEST_LOOPS_H

#include <stddef.h>
#include <stdint.h>

#define LANES 16
#define HINGE_BLOCK 64 /* states whose hinges are added up together */

typedef struct {
    void (*words)(uint64_t *state, uint64_t *out, ptrdiff_t rounds);
    void (*uniforms)(uint64_t *state, double *out, ptrdiff_t rounds);
    void (*normals)(uint64_t *state, double *out, ptrdiff_t rounds);
    void (*negative_log)(double *x, ptrdiff_t n);
    void (*exps)(double *x, ptrdiff_t n);
    void (*logs)(double *x, ptrdiff_t n);
    void (*tails)(const double *z, double *tail, ptrdiff_t n);
    void (*exponentials)(double *z, double *work, ptrdiff_t n);
    void (*weigh)(const double *a, double a_scale, const double *b, double b_scale, double offset,
                  float *out, ptrdiff_t n, double *summary);
    uint64_t (*mass)(const float *weights, ptrdiff_t n, double scale);
    void (*mark)(const float *weights, ptrdiff_t first, ptrdiff_t stop, double scale, int bits,
                 uint64_t mass, int32_t *marks, ptrdiff_t n_slots);
    void (*spread)(int32_t *marks, ptrdiff_t n);
    void (*gather8)(const int64_t *from, ptrdiff_t n_from, const int32_t *index, int64_t *to,
                    ptrdiff_t n);
    void (*gather4)(const int32_t *from, ptrdiff_t n_from, const int32_t *index, int32_t *to,
                    ptrdiff_t n);
    ptrdiff_t (*eventful)(const double *a, const double *a_most, const double *b,
                          const double *b_most, const double *stop, const double *target,
                          int32_t *found, ptrdiff_t n);
    int (*any_nan)(const double *x, ptrdiff_t n, int or_infinite);
    void (*blend)(const double *x, double step, double *noise, ptrdiff_t n);
    void (*hinges)(const float *features, ptrdiff_t n_features, const double *units,
                   ptrdiff_t n_units, float *sums);
} Loops;

#endif
