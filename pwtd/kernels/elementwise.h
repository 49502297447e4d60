/* Loops that NumPy would run in several passes, or sum in too low a precision. */

INLINE void NAME(divide_row)(long count, real *restrict c, const real *kinetic, real shift,
                             real z_re, real z_im) {
    for (long i = 0; i < count; i++) {
        real re = 1 - z_im * (kinetic[i] - shift), im = z_re * (kinetic[i] - shift);
        real scale = 1 / (re * re + im * im), x = c[2 * i] * scale, y = c[2 * i + 1] * scale;
        c[2 * i] = x * re + y * im, c[2 * i + 1] = y * re - x * im;
    }
}

/* psi[n, G] /= 1 + i z (kinetic[G] - shifts[n]) */
void NAME(divide_by_shifted)(int64_t bands, int64_t count, real *psi, const real *kinetic,
                             const double *shifts, double z_re, double z_im) {
#pragma omp parallel for
    for (long band = 0; band < bands; band++)
        NAME(divide_row)(count, psi + 2 * band * count, kinetic, shifts[band], z_re, z_im);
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
