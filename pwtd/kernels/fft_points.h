/* What the FFTW engine does between its transforms, on complex numbers stored as (re, im). */
#define pair NAME(pair)
typedef struct { real re, im; } pair;
#define ENGINE(name) NAME(name##_of_pairs)
#define WIDTH 1
#define Real real
#define Complex pair
#include "patches.h"

/* Clear the start of `work`, then copy the same places of several rows from `array` into it.
   Without `in_array`, the places there are consecutive. */
void NAME(scatter)(int64_t count, const int32_t *in_work, const int32_t *in_array,
                   int64_t array_step, int64_t work_step, int64_t clear, int rows,
                   pair *restrict work, const pair *restrict array) {
    memset(work, 0, clear * sizeof(pair));
    for (int row = 0; row < rows; row++, work += work_step, array += array_step)
        if (in_array)
            UNROLL for (long i = 0; i < count; i++) work[in_work[i]] = array[in_array[i]];
        else
            UNROLL for (long i = 0; i < count; i++) work[in_work[i]] = array[i];
}

void NAME(gather)(int64_t count, const int32_t *in_work, const int32_t *in_array,
                  int64_t array_step, int64_t work_step, int rows, const pair *restrict work,
                  pair *restrict array) {
    for (int row = 0; row < rows; row++, work += work_step, array += array_step)
        if (in_array)
            UNROLL for (long i = 0; i < count; i++) array[in_array[i]] = work[in_work[i]];
        else
            UNROLL for (long i = 0; i < count; i++) array[i] = work[in_work[i]];
}

/* A task of fft_sphere.h on `count` planes, from the `first` of a + i b. b may be NULL. */
void NAME(on_points)(int64_t task, double weight, real *restrict a, real *restrict b,
                     int64_t plane, int first, int count, pair *restrict f) {
    const long n = count * plane;
    const real w = weight;
    a += first * plane;
    if (b) b += first * plane;
    if (task == ADD_DENSITY)
        for (long i = 0; i < n; i++) a[i] += w * (f[i].re * f[i].re + f[i].im * f[i].im);
    else if (task == MULTIPLY && !b)
        for (long i = 0; i < n; i++) f[i].re *= w * a[i], f[i].im *= w * a[i];
    else if (task == MULTIPLY)
        for (long i = 0; i < n; i++) {
            const real re = w * f[i].re, im = w * f[i].im;
            f[i].re = a[i] * re - b[i] * im, f[i].im = a[i] * im + b[i] * re;
        }
    else if (task == TO_GRID && !b)
        for (long i = 0; i < n; i++) a[i] = f[i].re;
    else if (task == TO_GRID)
        for (long i = 0; i < n; i++) a[i] = f[i].re, b[i] = f[i].im;
    else if (!b)
        for (long i = 0; i < n; i++) f[i].re = w * a[i], f[i].im = 0;
    else
        for (long i = 0; i < n; i++) f[i].re = w * a[i], f[i].im = w * b[i];
}

/* The same with patches, a line at a time. With no `a`, it only projects. */
void NAME(on_patches)(int64_t task, double weight, real *a, real *b, const Patches *p, int band,
                      int first, int count, pair *f) {
    for (long z = first; z < first + count; z++) {
        for (long y = 0; y < p->ny; y++, f += p->nx) {
            if (task == ADD_DENSITY) NAME(project_line_of_pairs)(p, z, y, 0, f, 1);
            if (task == MULTIPLY) NAME(expand_line_of_pairs)(p, z, y, band, f, 1);
            if (a) NAME(on_points)(task, weight, a, b, p->nx, z * p->ny + y, 1, f);
            if (task == MULTIPLY) NAME(add_line_of_pairs)(p, z, y, weight, f);
        }
        if (task == ADD_DENSITY) NAME(end_projection_of_pairs)(p, z, 0, band);
    }
}
