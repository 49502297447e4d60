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
    int64_t span;        /* levels along z that hold all sticks, in whole vectors */
    const int64_t *stick_start, *lowest; /* each stick's first coefficient, and its level */
    /* The tables of fft_line.h. */
    const int64_t *stick_from, *stick_to;   /* [column]: in the buffer, else its zero or dump */
    const int64_t *column_from, *column_to; /* in a row, else its zero or dump */
    const int64_t *row_from, *row_to;       /* in the plane */
    const int64_t *z_from, *z_to;           /* in the levels, else their zero or dump */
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

/* Ask for memory that will be wanted after the next transform, which hides the wait. */
INLINE void NAME(fetch)(const cvec *start, long count) {
    for (long i = 0; i < count; i++) __builtin_prefetch(start + i, 0, 2);
}

/* A group's sticks are copied into `rows` of `span` complex numbers each. Turning those about
   puts a stick in each lane of `levels`, which end with a zero and a dump. */
void NAME(sphere_to_sticks)(const SphereTables *t, int64_t bands, const real *coefficients,
                            cvec *buffer) {
    const long n = t->z.n, slabs = (n + LANES - 1) / LANES, span = t->span;
    const long count = t->stick_start[t->groups * LANES], apart = t->batch * t->sticks;
    const long width = 2 * span / LANES;
#pragma omp parallel for collapse(2)
    for (long band = 0; band < bands; band++)
        for (long group = 0; group < t->groups; group++) {
            cvec *line = NAME(work_space)(3 * n + LANES + 2 * span + 2);
            cvec *scratch = line + n + LANES, *rows = scratch + 2 * n, *levels = rows + span;
            cvec *out = buffer + band * t->sticks + group * LANES;
            const int64_t *start = t->stick_start + group * LANES, *low = t->lowest + group * LANES;
            memset(rows, 0, span * sizeof(cvec));
            for (long lane = 0; lane < LANES; lane++)
                memcpy((real *)rows + 2 * (lane * span + low[lane]),
                       coefficients + 2 * (band * count + start[lane]),
                       2 * (start[lane + 1] - start[lane]) * sizeof(real));
            for (long i = 0; i < width; i++)
                NAME(transpose)((vec *)rows + i, width, (vec *)levels + i * LANES, 1);
            for (long i = 0; i < span; i++) levels[i].im = -levels[i].im;
            memset(levels + span, 0, sizeof(cvec));
            memset(line + n, 0, LANES * sizeof(cvec));
            for (long slab = 0; slab < slabs; slab++) NAME(fetch)(out + slab * apart, LANES);
            NAME(fft)(&t->z, levels, t->z_from, line, t->z.to, scratch);
            for (long slab = 0; slab < slabs; slab++, out += apart) {
                NAME(transpose)(&line[slab * LANES].re, 2, &out->re, 2);
                NAME(transpose)(&line[slab * LANES].im, 2, &out->im, 2);
            }
        }
}

void NAME(sticks_to_sphere)(const SphereTables *t, int64_t bands, const cvec *buffer,
                            real *coefficients) {
    const long n = t->z.n, slabs = (n + LANES - 1) / LANES, span = t->span;
    const long count = t->stick_start[t->groups * LANES], apart = t->batch * t->sticks;
    const long width = 2 * span / LANES;
    const real scale = 1.0 / ((double)t->x.n * t->y.n * n);
#pragma omp parallel for collapse(2)
    for (long band = 0; band < bands; band++)
        for (long group = 0; group < t->groups; group++) {
            cvec *line = NAME(work_space)(3 * n + LANES + 2 * span + 2);
            cvec *scratch = line + n + LANES, *rows = scratch + 2 * n, *levels = rows + span;
            const cvec *in = buffer + band * t->sticks + group * LANES;
            const int64_t *start = t->stick_start + group * LANES, *low = t->lowest + group * LANES;
            for (long slab = 0; slab < slabs; slab++, in += apart) {
                NAME(transpose)(&in->re, 2, &line[slab * LANES].re, 2);
                NAME(transpose)(&in->im, 2, &line[slab * LANES].im, 2);
                NAME(fetch)(in + LANES, LANES);
            }
            NAME(fft)(&t->z, line, t->z.from, levels, t->z_to, scratch);
            for (long i = 0; i < 2 * span; i++) ((vec *)levels)[i] *= scale;
            for (long i = 0; i < width; i++)
                NAME(transpose)((vec *)levels + i * LANES, 1, (vec *)rows + i, width);
            for (long lane = 0; lane < LANES; lane++)
                memcpy(coefficients + 2 * (band * count + start[lane]),
                       (real *)rows + 2 * (lane * span + low[lane]),
                       2 * (start[lane + 1] - start[lane]) * sizeof(real));
        }
}

/* Transform whole rows in place, for basis/fft/pencils.py. */
void NAME(on_rows)(const Line *line, int64_t count, cvec *rows) {
#pragma omp parallel for
    for (long i = 0; i < count; i++) {
        cvec *row = rows + i * line->n;
        NAME(fft)(line, row, line->from, row, line->to, NAME(work_space)(2 * line->n));
    }
}

/* out = (or +=) factor df/dx along real lines of period 2 pi. One transform carries two lines. */
void NAME(differentiate)(const Line *t, int64_t lines, const vec *f, vec *out, double factor,
                         int64_t add) {
    const long n = t->n;
#pragma omp parallel for
    for (long i = 0; i < lines; i += 2) {
        const long a = i * n, b = i + 1 < lines ? a + n : a;
        cvec *line = NAME(work_space)(3 * n), *scratch = line + n;
        for (long x = 0; x < n; x++) line[x].re = f[a + x], line[x].im = f[b + x];
        NAME(fft)(t, line, t->from, line, t->to, scratch);
        for (long k = 0; k < n; k++) { /* times i k, and conjugated for the way back */
            const real wave = (real)(factor / n) * (2 * k < n ? k : 2 * k > n ? k - n : 0);
            const vec re = line[k].re;
            line[k].re = -wave * line[k].im, line[k].im = -wave * re;
        }
        NAME(fft)(t, line, t->from, line, t->to, scratch);
        for (long x = 0; x < n; x++) {
            const vec old_a = add ? out[a + x] : (vec){0}, old_b = add ? out[b + x] : (vec){0};
            out[b + x] = old_b - line[x].im, out[a + x] = old_a + line[x].re;
        }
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
    const long share = t->sticks / ny; /* of the next band's sticks, fetched with each line */
#pragma omp parallel for schedule(dynamic)
    for (long slab = 0; slab < slabs; slab++) {
        cvec *line = NAME(work_space)(3 * longest + together * area);
        cvec *scratch = line + longest, *planes = line + 3 * longest;
        for (long y = 0; y < together * ny; y++)
            memset(planes + y * t->row + t->columns, 0, sizeof(cvec));
        for (long first = 0; first < bands; first += together) {
            const long count = bands - first < together ? bands - first : together;
            cvec *all_sticks = buffer + (slab * t->batch + first) * t->sticks;
            const long next = first + count < bands ? first + count : t->batch;
            const cvec *next_sticks = buffer + (slab * t->batch + next) * t->sticks;
            for (long n = 0; inward && n < count; n++) {
                cvec *sticks = all_sticks + n * t->sticks;
                memset(sticks + t->sticks - 2, 0, sizeof(cvec));
                for (long c = 0; c < t->columns; c++)
                    NAME(fft)(&t->y, sticks, t->stick_from + c * (ny + 1), planes + n * area + c,
                              t->row_to, scratch);
            }
            for (long y = 0; y < ny; y++)
                for (long n = 0; n < count; n++) {
                    cvec *row = planes + n * area + y * t->row;
                    const long at = (slab * ny + y) * nx;
                    if (a) NAME(fetch)((cvec *)(a + at), nx / 2);
                    if (b) NAME(fetch)((cvec *)(b + at), nx / 2);
                    NAME(fetch)(next_sticks + n * t->sticks + y * share, share);
                    if (inward) NAME(fft)(&t->x, row, t->column_from, line, t->x.to, scratch);
                    if (projects) NAME(project_line)(patches, slab, y, n, line, -1);
                    if (adds) NAME(expand_line)(patches, slab, y, first + n, line, -1);
                    if (a) NAME(on_line)(task, nx, line, a + at, b ? b + at : NULL, weight);
                    if (adds) NAME(add_line)(patches, slab, y, 1, line);
                    if (outward) NAME(fft)(&t->x, line, t->x.from, row, t->column_to, scratch);
                }
            for (long n = 0; n < count; n++) {
                if (projects) NAME(end_projection)(patches, slab, n, first + n);
                for (long c = 0; outward && c < t->columns; c++)
                    NAME(fft)(&t->y, planes + n * area + c, t->row_from,
                              all_sticks + n * t->sticks, t->stick_to + c * (ny + 1), scratch);
            }
        }
    }
}

/* Both stages in one call, for a rank that has the whole sphere. */
void NAME(whole_transform)(const SphereTables *t, int64_t slabs, int64_t together, cvec *buffer,
                           int64_t task, int64_t bands, real *psi, vec *a, vec *b, double weight) {
    const long length = 2 * t->stick_start[t->groups * LANES];
    for (long first = 0; first < bands; first += together, psi += together * length) {
        const long count = bands - first < together ? bands - first : together;
        if (task != FROM_GRID) NAME(sphere_to_sticks)(t, count, psi, buffer);
        NAME(on_slabs)(t, task, slabs, count, buffer, a, b, weight, NULL);
        if (task == MULTIPLY || task == FROM_GRID) NAME(sticks_to_sphere)(t, count, buffer, psi);
    }
}

/* The same for many blocks, each with its own sphere. With an `out`, that becomes
   (a + diagonal) psi, while the block is in the cache. Without, psi's density is added to a. */
#define Whole NAME(Whole)
typedef struct {
    const SphereTables *t;
    int64_t together, bands;
    real *psi;
    vec *a;
    real *out;
    const real *diagonal;
} Whole;

void NAME(whole_transforms)(int64_t count, const Whole *blocks, const double *weights,
                            int64_t slabs, cvec *buffer) {
    for (const Whole *w = blocks; w < blocks + count; w++, weights++) {
        const long size = w->t->stick_start[w->t->groups * LANES];
        if (w->out) memcpy(w->out, w->psi, 2 * w->bands * size * sizeof(real));
        NAME(whole_transform)(w->t, slabs, w->together, buffer, w->out ? MULTIPLY : ADD_DENSITY,
                              w->bands, w->out ? w->out : w->psi, w->a, NULL, *weights);
        if (w->out) NAME(add_diagonal)(w->bands, size, w->diagonal, w->psi, w->out);
    }
}
