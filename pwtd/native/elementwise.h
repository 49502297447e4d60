/* Loops that NumPy would run in several passes, or sum in too low a precision. */
#ifndef WIDE
#define WIDE
#define STRETCH 1024 /* elements of a few vectors that stay in the first cache */
typedef double wide __attribute__((vector_size(32), aligned(8), may_alias));
#endif

/* dots[m] += r . x[m], for `count` vectors that take turns so that r is converted only once. */
INLINE void NAME(stretch_dots)(const int count, long n, const real *r, double x[][STRETCH],
                               double *dots) {
    wide sums[4][2] = {{{0}}};
    long i = 0;
    for (; i + 8 <= n; i += 8) {
        __builtin_prefetch(r + i + 256);
        UNROLL for (int k = 0; k < 2; k++) {
            const real *at = r + i + 4 * k;
            const wide four = {at[0], at[1], at[2], at[3]};
            UNROLL for (int m = 0; m < count; m++) sums[m][k] += four * *(wide *)(x[m] + i + 4 * k);
        }
    }
    for (int m = 0; m < count; m++) {
        const wide all = sums[m][0] + sums[m][1];
        dots[m] += all[0] + all[1] + all[2] + all[3];
        for (long j = i; j < n; j++) dots[m] += r[j] * x[m][j];
    }
}

/* dots += conj(rows) @ vectors^T for one or two vectors, summed in double precision. Each number
   has 1 or 2 `parts`, and `length` counts those. */
void NAME(row_products)(int64_t parts, int64_t length, int64_t count, const real *rows,
                        int64_t vector_count, const real *vectors, double *dots) {
    const long width = parts * vector_count;
#pragma omp parallel for reduction(+ : dots[:count * width])
    for (long start = 0; start < length; start += STRETCH) {
        const long n = length - start < STRETCH ? length - start : STRETCH;
        double x[4][STRETCH];
        for (long m = 0; m < vector_count; m++) {
            const real *v = vectors + m * length + start;
            for (long i = 0; i < n; i++) x[parts * m][i] = v[i];
            for (long i = 0; parts == 2 && i < n; i += 2) /* -i v gives the imaginary part */
                x[2 * m + 1][i] = v[i + 1], x[2 * m + 1][i + 1] = -v[i];
        }
        for (long row = 0; row < count; row++) {
            const real *r = rows + row * length + start;
            if (width == 1) NAME(stretch_dots)(1, n, r, x, dots + row);
            else if (width == 2) NAME(stretch_dots)(2, n, r, x, dots + 2 * row);
            else NAME(stretch_dots)(4, n, r, x, dots + 4 * row);
        }
    }
}

/* out = matrix @ rows, with a complex matrix. The rows lie in `blocks` arrays, given by their
   addresses and their numbers of rows. `out` may be one of them. */
void NAME(combination)(int64_t length, int64_t blocks, const int64_t (*arrays)[2], int64_t outputs,
                       const double *matrix, real *out) {
#pragma omp parallel for if (length > STRETCH)
    for (long start = 0; start < length; start += STRETCH) {
        const long n = length - start < STRETCH ? length - start : STRETCH;
        real sums[outputs][STRETCH];
        const double *c = matrix; /* in the order of its columns */
        for (long m = 0; m < outputs; m++) memset(sums[m], 0, n * sizeof(real));
        for (long block = 0; block < blocks; block++)
            for (long row = 0; row < arrays[block][1]; row++) {
                const real *restrict r = (const real *)arrays[block][0] + row * length + start;
                for (long m = 0; m < outputs; m++, c += 2) {
                    const real re = c[0], im = c[1];
                    real *restrict sum = sums[m];
                    if (im)
                        for (long i = 0; i < n; i += 2) {
                            sum[i] += re * r[i] + -im * r[i + 1];
                            sum[i + 1] += re * r[i + 1] + im * r[i];
                        }
                    else if (re)
                        for (long i = 0; i < n; i++) sum[i] += re * r[i];
                }
            }
        for (long m = 0; m < outputs; m++)
            memcpy(out + m * length + start, sums[m], n * sizeof(real));
    }
}

/* psi[n, G] /= 1 + i z (kinetic[G] - shifts[n]) */
void NAME(divide_by_shifted)(int64_t bands, int64_t count, real *psi, const real *kinetic,
                             const double *shifts, double z_re, double z_im) {
#pragma omp parallel for
    for (long band = 0; band < bands; band++) {
        real *restrict c = psi + 2 * band * count;
        const real shift = shifts[band], a = z_re, b = z_im;
        for (long i = 0; i < count; i++) {
            real re = 1 - b * (kinetic[i] - shift), im = a * (kinetic[i] - shift);
            real scale = 1 / (re * re + im * im), x = c[2 * i] * scale, y = c[2 * i + 1] * scale;
            c[2 * i] = x * re + y * im, c[2 * i + 1] = y * re - x * im;
        }
    }
}

/* out[n, G] += diagonal[G] psi[n, G] */
void NAME(add_diagonal)(int64_t bands, int64_t count, const real *diagonal, const real *psi,
                        real *out) {
#pragma omp parallel for
    for (long band = 0; band < bands; band++) {
        const real *restrict c = psi + 2 * band * count;
        real *restrict h = out + 2 * band * count;
        for (long i = 0; i < count; i++)
            h[2 * i] += diagonal[i] * c[2 * i], h[2 * i + 1] += diagonal[i] * c[2 * i + 1];
    }
}

/* values[function][point] of cubic splines, which are [function][falling power][interval]. */
void NAME(splines)(int64_t functions, int64_t intervals, const double *splines, double per_spacing,
                   int64_t count, const double *points, real *values) {
    for (long i = 0; i < count; i++) {
        const double at = points[i] * per_spacing;
        const long n = at > 0 && at < intervals ? (long)at : at > 0 ? intervals - 1 : 0;
        const double x = at - n, *c = splines + n;
        for (long f = 0; f < functions; f++, c += 4 * intervals)
            values[f * count + i] =
                ((c[0] * x + c[intervals]) * x + c[2 * intervals]) * x + c[3 * intervals];
    }
}

/* sums[g] = the sum of |row[g]|^2 over a block's rows, which are at addresses[block]. */
void NAME(column_squares)(int64_t blocks, const int64_t *edges, const int64_t *rows,
                          const real *const *addresses, real *restrict sums) {
    for (long b = 0; b < blocks; b++) {
        const long count = edges[b + 1] - edges[b];
        for (const real *z = addresses[b], *end = z + 2 * count * rows[b]; z < end; z += 2 * count)
            for (long g = 0; g < count; g++)
                sums[edges[b] + g] += z[2 * g] * z[2 * g] + z[2 * g + 1] * z[2 * g + 1];
    }
}
