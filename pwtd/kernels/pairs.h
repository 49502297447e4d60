/* Pointwise work on pairs of orbitals. A function has its n real parts, then its imaginary ones. */

/* out = conj(a) b */
void NAME(conjugate_product)(int64_t n, const real *restrict a, const real *restrict b,
                             real *restrict out) {
#pragma omp parallel for
    for (long i = 0; i < n; i++) {
        out[i] = a[i] * b[i] + a[n + i] * b[n + i];
        out[n + i] = a[i] * b[n + i] - a[n + i] * b[i];
    }
}

/* to_b += weight_a v a, and to_a += weight_b conj(v) b unless to_a is NULL. */
void NAME(add_pair)(int64_t n, const real *restrict v, double weight_a, const real *restrict a,
                    real *restrict to_b, double weight_b, const real *restrict b,
                    real *restrict to_a) {
    const real wa = weight_a, wb = weight_b;
#pragma omp parallel for
    for (long start = 0; start < n; start += STRETCH) {
        const long end = start + STRETCH < n ? start + STRETCH : n;
#pragma omp simd
        for (long i = start; i < end; i++) {
            to_b[i] += wa * (v[i] * a[i] - v[n + i] * a[n + i]);
            to_b[n + i] += wa * (v[i] * a[n + i] + v[n + i] * a[i]);
        }
        if (!to_a) continue;
#pragma omp simd
        for (long i = start; i < end; i++) {
            to_a[i] += wb * (v[i] * b[i] + v[n + i] * b[n + i]);
            to_a[n + i] += wb * (v[i] * b[n + i] - v[n + i] * b[i]);
        }
    }
}

#define Pair NAME(Pair)
typedef struct {
    double weight_a, weight_b;
    const vec *a, *b;
    vec *to_b, *to_a;
    int64_t starts_b, starts_a; /* whether that sum starts here, from zero */
} Pair;

INLINE void NAME(clear_line)(vec *f, long n, long nx) {
    memset(f, 0, nx * sizeof(vec)), memset(f + n, 0, nx * sizeof(vec));
}

/* The buffers of many pairs do not fit in the cache, and a column is not read in order. */
INLINE void NAME(fetch_column)(const SphereTables *t, const cvec *sticks, long c) {
    const int64_t *offsets = t->stick_from + c * (t->y.n + 1) + 1;
    for (long y = 0; c < t->columns && y < t->y.n; y++) NAME(fetch)(AT(sticks, offsets[y]), 1);
}

/* The same within the FFTs of fft_sphere.h, so that neither the product nor v is ever stored.
   Outward this transforms conj(a) b to the sticks, and inward it adds the sticks' v. Each pair has
   a buffer of its own. They take turns on a slab, while the orbitals that they share are cached. */
void NAME(pairs_on_slabs)(const SphereTables *t, int64_t inward, int64_t slabs, cvec *buffers,
                          int64_t count, const Pair *pairs) {
    const long nx = t->x.n, ny = t->y.n, longest = nx > ny ? nx : ny, n = slabs * ny * nx;
#pragma omp parallel for schedule(dynamic, count) /* a slab stays with one thread */
    for (long job = 0; job < slabs * count; job++) {
        const long slab = job / count, p = job % count;
        const real wa = pairs[p].weight_a, wb = pairs[p].weight_b;
        const vec *a = pairs[p].a, *b = pairs[p].b;
        vec *to_a = pairs[p].to_a, *to_b = pairs[p].to_b;
        cvec *line = NAME(work_space)(3 * longest + ny * t->row);
        cvec *scratch = line + longest, *plane = line + 3 * longest;
        cvec *sticks = buffers + (p * slabs + slab) * t->sticks;
        memset(sticks + t->sticks - 2, 0, sizeof(cvec));
        for (long c = 0; inward && c < t->columns; c++) {
            NAME(fetch_column)(t, sticks, c + 1);
            NAME(fft)(&t->y, sticks, t->stick_from + c * (ny + 1), plane + c, t->row_to, scratch);
        }
        for (long y = 0; y < ny; y++) {
            cvec *row = plane + y * t->row;
            const long at = (slab * ny + y) * nx;
            if (!inward) {
                for (long x = 0, i = at; x < nx; x++, i++) {
                    line[x].re = a[i] * b[i] + a[n + i] * b[n + i];
                    line[x].im = a[i] * b[n + i] - a[n + i] * b[i];
                }
                NAME(fft)(&t->x, line, t->x.from, row, t->column_to, scratch);
                continue;
            }
            memset(row + t->columns, 0, sizeof(cvec));
            NAME(fft)(&t->x, row, t->column_from, line, t->x.to, scratch); /* gives conj(v) */
            if (pairs[p].starts_b) NAME(clear_line)(to_b + at, n, nx);
            if (pairs[p].starts_a) NAME(clear_line)(to_a + at, n, nx);
            for (long x = 0, i = at; x < nx; x++, i++) {
                to_b[i] += wa * (line[x].re * a[i] + line[x].im * a[n + i]);
                to_b[n + i] += wa * (line[x].re * a[n + i] - line[x].im * a[i]);
            }
            for (long x = 0, i = at; to_a && x < nx; x++, i++) {
                to_a[i] += wb * (line[x].re * b[i] - line[x].im * b[n + i]);
                to_a[n + i] += wb * (line[x].re * b[n + i] + line[x].im * b[i]);
            }
        }
        for (long c = 0; !inward && c < t->columns; c++) {
            NAME(fetch_column)(t, sticks, c + 1);
            NAME(fft)(&t->y, plane + c, t->row_from, sticks, t->stick_to + c * (ny + 1), scratch);
        }
    }
}

/* Along z, times a kernel [group][z][stick], and back, all within the buffer. */
void NAME(convolve_sticks)(const SphereTables *t, cvec *buffer, const vec *kernel) {
    const long n = t->z.n, slabs = (n + LANES - 1) / LANES;
#pragma omp parallel for
    for (long group = 0; group < t->groups; group++) {
        cvec *line = NAME(work_space)(3 * n + LANES), *scratch = line + n + LANES;
        cvec *at = buffer + group * LANES;
        for (long slab = 0; slab < slabs; slab++, at += t->sticks) {
            NAME(transpose)(&at->re, 2, &line[slab * LANES].re, 2);
            NAME(transpose)(&at->im, 2, &line[slab * LANES].im, 2);
            NAME(fetch)(at + LANES, LANES);
        }
        NAME(fft)(&t->z, line, t->z.from, line, t->z.to, scratch);
        for (long z = 0; z < n; z++)
            line[z].re *= kernel[group * n + z], line[z].im *= -kernel[group * n + z];
        NAME(fft)(&t->z, line, t->z.from, line, t->z.to, scratch);
        memset(line + n, 0, LANES * sizeof(cvec));
        at = buffer + group * LANES;
        for (long slab = 0; slab < slabs; slab++, at += t->sticks) {
            NAME(transpose)(&line[slab * LANES].re, 2, &at->re, 2);
            NAME(transpose)(&line[slab * LANES].im, 2, &at->im, 2);
        }
    }
}
