/* Pruned 3-D FFTs between a sphere of planewaves and the grid, in two stages.

   Sticks are the lines along z that cross the sphere. A slab is LANES planes of constant z, one
   in each lane; the grid is stored as [slab][y][x][lane]. Between the stages lies a buffer
   [slab][band][stick], which ranks exchange. A slab goes to real space and back within the cache,
   one line at a time, so an orbital never exists on the whole grid.

   The way to real space is the forward FFT of the conjugate, so it yields the conjugate. */
#define SphereTables NAME(SphereTables)
#define ENGINE(name) NAME(name)
#define WIDTH LANES
#define Real vec
#define Complex cvec
#include "patches.h"

typedef struct {
    Line x, y, z;
    int64_t sticks;      /* places for sticks in the buffer, for each slab and band */
    int64_t batch;       /* places for bands in the buffer */
    int64_t groups;      /* of LANES sticks, on this rank */
    int64_t columns;     /* values of x that hold sticks */
    int64_t row;         /* length of a row of the plane: the columns, a zero, and a dump */
    const int32_t *identity;
    const int32_t *group_start; /* each group's first coefficient */
    const int32_t *place;       /* each coefficient's 2 LANES z + lane */
    const int32_t *stick_from, *stick_to;   /* [column][y]: in the buffer, else its zero or dump */
    const int32_t *column_from, *column_to; /* [x]: in a row, else its zero or dump */
    const int32_t *row_start;               /* [y] */
} SphereTables;

/* A thread's work space, which only ever grows. */
static cvec *NAME(work_space)(size_t count) {
    static _Thread_local cvec *space;
    static _Thread_local size_t size;
    if (count > size) {
        free(space);
        space = aligned_alloc(64, count * sizeof(cvec));
        if (!space) abort();
        size = count;
    }
    return space;
}

void NAME(sphere_to_sticks)(const SphereTables *t, int64_t bands, const real *coefficients,
                            cvec *buffer) {
    const long n = t->z.n, slabs = (n + LANES - 1) / LANES;
    const long count = t->group_start[t->groups];
#pragma omp parallel for collapse(2)
    for (long band = 0; band < bands; band++)
        for (long group = 0; group < t->groups; group++) {
            cvec *line = NAME(work_space)(3 * n + LANES), *scratch = line + n + LANES;
            const real *c = coefficients + 2 * band * count;
            memset(line, 0, slabs * LANES * sizeof(cvec));
            for (long i = t->group_start[group]; i < t->group_start[group + 1]; i++) {
                real *target = (real *)line + t->place[i];
                target[0] = c[2 * i], target[LANES] = -c[2 * i + 1];
            }
            NAME(fft)(&t->z, line, t->identity, line, t->identity, scratch);
            for (long slab = 0; slab < slabs; slab++) {
                cvec *out = buffer + (slab * t->batch + band) * t->sticks + group * LANES;
                NAME(transpose)(&line[slab * LANES].re, 2, &out->re, 2);
                NAME(transpose)(&line[slab * LANES].im, 2, &out->im, 2);
            }
        }
}

void NAME(sticks_to_sphere)(const SphereTables *t, int64_t bands, const cvec *buffer,
                            real *coefficients) {
    const long n = t->z.n, slabs = (n + LANES - 1) / LANES;
    const long count = t->group_start[t->groups];
    const real scale = 1.0 / ((double)t->x.n * t->y.n * n);
#pragma omp parallel for collapse(2)
    for (long band = 0; band < bands; band++)
        for (long group = 0; group < t->groups; group++) {
            cvec *line = NAME(work_space)(3 * n + LANES), *scratch = line + n + LANES;
            real *c = coefficients + 2 * band * count;
            for (long slab = 0; slab < slabs; slab++) {
                const cvec *in = buffer + (slab * t->batch + band) * t->sticks + group * LANES;
                NAME(transpose)(&in->re, 2, &line[slab * LANES].re, 2);
                NAME(transpose)(&in->im, 2, &line[slab * LANES].im, 2);
            }
            NAME(fft)(&t->z, line, t->identity, line, t->identity, scratch);
            for (long i = t->group_start[group]; i < t->group_start[group + 1]; i++) {
                const real *source = (real *)line + t->place[i];
                c[2 * i] = scale * source[0], c[2 * i + 1] = scale * source[LANES];
            }
        }
}

/* Transform whole rows in place, for basis/fft/pencils.py. */
void NAME(on_rows)(const Line *line, const int32_t *identity, int64_t count, cvec *rows) {
#pragma omp parallel for
    for (long i = 0; i < count; i++) {
        cvec *row = rows + i * line->n;
        NAME(fft)(line, row, identity, row, identity, NAME(work_space)(2 * line->n));
    }
}

#ifndef TASKS
#define TASKS
enum { ADD_DENSITY, MULTIPLY, TO_GRID, FROM_GRID };
#endif

/* What a task does to one line in real space. The grid function is a + i b; b may be NULL. */
INLINE void NAME(on_line)(long task, long n, cvec *line, vec *a, vec *b, real weight) {
    if (task == ADD_DENSITY)
        for (long x = 0; x < n; x++)
            a[x] += weight * (line[x].re * line[x].re + line[x].im * line[x].im);
    else if (task == MULTIPLY && !b)
        for (long x = 0; x < n; x++) line[x].re *= a[x], line[x].im *= -a[x];
    else if (task == MULTIPLY)
        for (long x = 0; x < n; x++) {
            vec re = line[x].re, im = -line[x].im;
            line[x].re = a[x] * re - b[x] * im, line[x].im = a[x] * im + b[x] * re;
        }
    else if (task == TO_GRID)
        for (long x = 0; x < n; x++) {
            a[x] = line[x].re;
            if (b) b[x] = -line[x].im;
        }
    else
        for (long x = 0; x < n; x++) line[x].re = a[x], line[x].im = b ? b[x] : (vec){0};
}

void NAME(on_slabs)(const SphereTables *t, int64_t task, int64_t slabs, int64_t bands,
                    cvec *buffer, vec *a, vec *b, double weight, const Patches *patches) {
    const long nx = t->x.n, ny = t->y.n, longest = nx > ny ? nx : ny;
    const int inward = task != FROM_GRID, outward = task == MULTIPLY || task == FROM_GRID;
    const int projects = patches && task == ADD_DENSITY, adds = patches && task == MULTIPLY;
    const long together = patches ? patches->together : 1, area = ny * t->row;
#pragma omp parallel for schedule(dynamic)
    for (long slab = 0; slab < slabs; slab++) {
        cvec *line = NAME(work_space)(3 * longest + together * area);
        cvec *scratch = line + longest, *planes = line + 3 * longest;
        for (long y = 0; y < together * ny; y++)
            memset(planes + y * t->row + t->columns, 0, sizeof(cvec));
        for (long first = 0; first < bands; first += together) {
            const long count = bands - first < together ? bands - first : together;
            cvec *all_sticks = buffer + (slab * t->batch + first) * t->sticks;
            for (long n = 0; inward && n < count; n++) {
                cvec *sticks = all_sticks + n * t->sticks;
                memset(sticks + t->sticks - 2, 0, sizeof(cvec));
                for (long c = 0; c < t->columns; c++)
                    NAME(fft)(&t->y, sticks, t->stick_from + c * ny, planes + n * area + c,
                              t->row_start, scratch);
            }
            for (long y = 0; y < ny; y++)
                for (long n = 0; n < count; n++) {
                    cvec *row = planes + n * area + y * t->row;
                    const long at = (slab * ny + y) * nx;
                    if (inward) NAME(fft)(&t->x, row, t->column_from, line, t->identity, scratch);
                    if (projects) NAME(project_line)(patches, slab, y, n, line, -1);
                    if (adds) NAME(expand_line)(patches, slab, y, first + n, line, -1);
                    if (a) NAME(on_line)(task, nx, line, a + at, b ? b + at : NULL, weight);
                    if (adds) NAME(add_line)(patches, slab, y, 1, line);
                    if (outward) NAME(fft)(&t->x, line, t->identity, row, t->column_to, scratch);
                }
            for (long n = 0; n < count; n++) {
                if (projects) NAME(end_projection)(patches, slab, n, first + n);
                for (long c = 0; outward && c < t->columns; c++)
                    NAME(fft)(&t->y, planes + n * area + c, t->row_start,
                              all_sticks + n * t->sticks, t->stick_to + c * ny, scratch);
            }
        }
    }
}
