/* Projectors in planewaves. Their forms are f(|q|) Y_lm(q), with a spline f and a polynomial Y. */
#ifndef FORMS_H
#define FORMS_H
#define FEWER(a, b) ((a) < (b) ? (a) : (b))
#define POINTS 128 /* at a time */
typedef struct { double coefficient, powers[3]; } Monomial;
typedef Monomial Polynomial[3];
#endif

/* The splines are [function][falling power][interval]. A point is at x within its interval n. */
INLINE void NAME(radial)(const double *splines, long intervals, long function, double scale,
                         long count, const int *n, const double *x, real *restrict out) {
    const double *a = splines + 4 * intervals * function, *b = a + intervals, *c = b + intervals,
                 *d = c + intervals;
    for (long g = 0; g < count; g++)
        out[g] = scale * (((a[n[g]] * x[g] + b[n[g]]) * x[g] + c[n[g]]) * x[g] + d[n[g]]);
}

INLINE void NAME(polynomial)(const Polynomial terms, real powers[3][4][POINTS], real *restrict y) {
    for (int g = 0; g < POINTS; g++) y[g] = 0;
    for (const Monomial *t = terms; t < terms + 3 && t->coefficient; t++) {
        const real *a = powers[0][(int)t->powers[0]], *b = powers[1][(int)t->powers[1]],
                   *c = powers[2][(int)t->powers[2]], coefficient = t->coefficient;
        for (int g = 0; g < POINTS; g++) y[g] += coefficient * a[g] * b[g] * c[g];
    }
}

/* Write rows[function and m][g] = scale f Y. With a `gradient`, read the rows instead, and add the
   sum of rows times d(scale f Y)/dq to gradient[block], where the blocks of points end at `edges`.
   `slopes` are the splines of f' / q.
   harmonics[l l + m] has Y and its three derivatives. */
void NAME(forms)(int64_t count, const double *q, int64_t functions, const int64_t *momenta,
                 const Polynomial harmonics[][4], double scale, double per_spacing,
                 int64_t intervals, const double *splines, int64_t slope_intervals,
                 const double *slopes, real *rows, const int64_t *edges, double *gradient) {
    real powers[3][4][POINTS] = {0}, f[POINTS], slope[POINTS], y[POINTS];
    double at[POINTS], sums[3][POINTS] = {0};
    const double last = FEWER(intervals, slope_intervals) - 1;
    int n[POINTS];
    for (long start = 0, block = 0; start < count; start += POINTS) {
        const long some = FEWER(count - start, POINTS);
        const double *q_x = q + start, *q_y = q_x + count, *q_z = q_y + count;
        for (long g = 0; g < some; g++) {
            at[g] = per_spacing * sqrt(q_x[g] * q_x[g] + q_y[g] * q_y[g] + q_z[g] * q_z[g]);
            at[g] -= n[g] = FEWER(at[g], last);
        }
        for (int axis = 0; axis < 3; axis++)
            for (long g = 0; g < some; g++) {
                const real x = q_x[axis * count + g];
                powers[axis][0][g] = 1, powers[axis][1][g] = x;
                powers[axis][2][g] = x * x, powers[axis][3][g] = x * x * x;
            }
        real *row = rows + start;
        for (long i = 0; i < functions; i++) {
            NAME(radial)(splines, intervals, i, scale, some, n, at, f);
            if (gradient) NAME(radial)(slopes, slope_intervals, i, scale, some, n, at, slope);
            for (long l = momenta[i], lm = l * l; lm <= l * l + 2 * l; lm++, row += count) {
                NAME(polynomial)(harmonics[lm][0], powers, y);
                if (!gradient)
                    for (long g = 0; g < some; g++) row[g] = f[g] * y[g];
                for (int axis = 0; gradient && axis < 3; axis++) {
                    real turning[POINTS];
                    NAME(polynomial)(harmonics[lm][1 + axis], powers, turning);
                    for (long g = 0; g < some; g++)
                        sums[axis][g] +=
                            row[g] * (slope[g] * powers[axis][1][g] * y[g] + f[g] * turning[g]);
                }
            }
        }
        for (long g = 0; gradient && g < some; g++) {
            while (start + g >= edges[block + 1]) block++;
            for (int axis = 0; axis < 3; axis++)
                gradient[3 * block + axis] += sums[axis][g], sums[axis][g] = 0;
        }
    }
}

/* The projectors phases[atom] forms[p] of some atoms. Forms and phases are rows over all blocks,
   which end at `edges`. The projectors come block by block, each with `total` rows, of which these
   atoms' begin at `first`. */
void NAME(phased_forms)(int64_t blocks, const int64_t *edges, const real *phases, int64_t atoms,
                        const int64_t *which, int64_t rows, const real *forms, int64_t first,
                        int64_t total, real *projectors) {
    for (long b = 0; b < blocks; b++) {
        const long count = edges[b + 1] - edges[b], width = edges[blocks];
        for (long row = 0; row < atoms * rows; row++) {
            const real *phase = phases + 2 * (which[row / rows] * width + edges[b]);
            const real *form = forms + row % rows * width + edges[b];
            real *restrict z = projectors + 2 * (total * edges[b] + (first + row) * count);
            for (long g = 0; g < count; g++)
                z[2 * g] = form[g] * phase[2 * g], z[2 * g + 1] = form[g] * phase[2 * g + 1];
        }
    }
}

/* The way back: forms[p] += Re sum of c[atom][p][n] psi[n] / phases[atom], over atoms and bands.
   A block's bands are at orbitals[block], and c's columns for them end at `columns`. */
void NAME(form_responses)(int64_t blocks, const int64_t *edges, const real *phases, int64_t atoms,
                          const int64_t *which, int64_t rows, real *forms, const int64_t *columns,
                          const real *const *orbitals, const real *c) {
    enum { RUN = 8 * LANES, TILE = 32 };
    const long width = edges[blocks];
    real re[TILE][RUN] = {0}, im[TILE][RUN] = {0};
    for (long b = 0; b < blocks; b++)
        for (long at = edges[b]; at < edges[b + 1]; at += RUN)
            for (long first = columns[b]; first < columns[b + 1]; first += TILE)
                for (long atom = 0; atom < atoms; atom++) {
                    const long some = FEWER(edges[b + 1] - at, RUN), size = edges[b + 1] - edges[b];
                    const long bands = FEWER(columns[b + 1] - first, TILE);
                    const real *phase = phases + 2 * (which[atom] * width + at);
                    const real *z = orbitals[b] + 2 * ((first - columns[b]) * size + at - edges[b]);
                    for (long n = 0; n < bands; n++, z += 2 * size)
                        for (long g = 0; g < some; g++) {
                            re[n][g] = z[2 * g] * phase[2 * g] + z[2 * g + 1] * phase[2 * g + 1];
                            im[n][g] = z[2 * g + 1] * phase[2 * g] - z[2 * g] * phase[2 * g + 1];
                        }
                    for (long p = 0; p < rows; p++) {
                        const real *c_n = c + 2 * ((atom * rows + p) * columns[blocks] + first);
                        vec sum[8] = {0};
                        for (long n = 0; n < bands; n++)
                            UNROLL for (int v = 0; v < 8; v++)
                                sum[v] += c_n[2 * n] * ((vec *)re[n])[v]
                                        - c_n[2 * n + 1] * ((vec *)im[n])[v];
                        for (long g = 0; g < some; g++) forms[p * width + at + g] += ((real *)sum)[g];
                    }
                }
}
