/* Many small blocks of complex rows at once, as a dense grid of k-points has them. */

/* i x, for complex numbers stored as (re, im). */
INLINE vec NAME(times_i)(vec x) {
#if LANES == 8
    return SHUFFLE(-x, x, 1, 8, 3, 10, 5, 12, 7, 14);
#else
    return SHUFFLE(-x, x, 1, 4, 3, 6);
#endif
}

/* out[n][m] = <a_m|b_n>. Past the last row of a tile, that row is taken again. */
INLINE void NAME(products_of_block)(long width, long m, const real *a, long n, const real *b,
                                    real *out) {
    const long length = 2 * width, vectors = length / LANES;
    vec turned[2][vectors + 1];
    for (long j = 0; j < n; j += 2) {
        const vec *b0 = (const vec *)(b + j * length);
        const vec *b1 = j + 1 < n ? (const vec *)(b + (j + 1) * length) : b0;
        for (long v = 0; v < vectors; v++)
            turned[0][v] = -NAME(times_i)(b0[v]), turned[1][v] = -NAME(times_i)(b1[v]);
        for (long i = 0; i < m; i += 3) {
            const vec *rows[3];
            vec sums[3][4] = {0};
            UNROLL for (int r = 0; r < 3; r++)
                rows[r] = (const vec *)(a + (i + r < m ? i + r : i) * length);
            for (long v = 0; v < vectors; v++) {
                const vec x[3] = {rows[0][v], rows[1][v], rows[2][v]};
                const vec *y[4] = {b0, turned[0], b1, turned[1]};
                UNROLL for (int c = 0; c < 4; c++)
                    UNROLL for (int r = 0; r < 3; r++) sums[r][c] += x[r] * y[c][v];
            }
            UNROLL for (int r = 0; r < 3; r++) {
                vec parts[4];
                NAME(transpose_fours)(sums[r], parts);
                const vec sum = (parts[0] + parts[1]) + (parts[2] + parts[3]);
                UNROLL for (int c = 0; c < 4; c++)
                    if (i + r < m && j + c / 2 < n)
                        out[2 * ((j + c / 2) * m + i + r) + c % 2] =
                            LANES == 8 ? sum[c] + sum[LANES - 4 + c] : sum[c];
            }
        }
    }
    for (long g = vectors * LANES; g < length; g += 2)
        for (long j = 0; j < n; j++)
            for (long i = 0; i < m; i++) {
                const real *x = a + i * length + g, *y = b + j * length + g;
                out[2 * (j * m + i)] += x[0] * y[0] + x[1] * y[1];
                out[2 * (j * m + i) + 1] += x[0] * y[1] - x[1] * y[0];
            }
}

/* out_n += sum_m c[n][m] a_m. */
INLINE void NAME(add_to_block)(long width, long m, const real *a, long n, const real *c,
                               real *out) {
    const long length = 2 * width, tiled = length - length % (2 * LANES);
    for (long j = 0; j < n; j += 2) {
        const real *factors[2] = {c + 2 * j * m, c + 2 * (j + 1 < n ? j + 1 : j) * m};
        for (long g = 0; g < tiled; g += 2 * LANES) {
            vec sums[4][2] = {0};
            for (long i = 0; i < m; i++) {
                const vec *x = (const vec *)(a + i * length + g);
                UNROLL for (int r = 0; r < 4; r++)
                    UNROLL for (int w = 0; w < 2; w++)
                        sums[r][w] += factors[r / 2][2 * i + r % 2] * x[w];
            }
            UNROLL for (int r = 0; r < 2; r++)
                UNROLL for (int w = 0; w < 2; w++)
                    if (j + r < n)
                        ((vec *)(out + (j + r) * length + g))[w] +=
                            sums[2 * r][w] + NAME(times_i)(sums[2 * r + 1][w]);
        }
    }
    for (long g = tiled; g < length; g += 2)
        for (long j = 0; j < n; j++) {
            real re = 0, im = 0;
            for (long i = 0; i < m; i++) {
                const real *f = c + 2 * (j * m + i), *x = a + i * length + g;
                re += f[0] * x[0] - f[1] * x[1], im += f[0] * x[1] + f[1] * x[0];
            }
            out[j * length + g] += re, out[j * length + g + 1] += im;
        }
}

#define EACH_BLOCK _Pragma("omp parallel for if (blocks > 16)") for (long k = 0; k < blocks; k++)
#define BlockPair NAME(BlockPair)

/* m rows of a and n rows of b, and where their matrix [n][m] starts among those of all blocks. */
typedef struct {
    int64_t width, m, n, start;
    real *a, *b;
} BlockPair;

void NAME(block_products)(int64_t blocks, const BlockPair *pairs, real *out) {
    EACH_BLOCK {
        const BlockPair p = pairs[k];
        NAME(products_of_block)(p.width, p.m, p.a, p.n, p.b, out + 2 * p.start);
    }
}

void NAME(add_to_blocks)(int64_t blocks, const BlockPair *pairs, const real *c) {
    EACH_BLOCK {
        const BlockPair p = pairs[k];
        NAME(add_to_block)(p.width, p.m, p.a, p.n, c + 2 * p.start, p.b);
    }
}

#define Woodbury NAME(Woodbury)

/* One block of tddft/preconditioner.py, whose m modes have the `lows` planewaves numbered `low`. */
typedef struct {
    int64_t n, width, m, lows;
    const int64_t *low, *core_of_band;
    const real *modes;
    const double *shifts, *cores;
} Woodbury;

/* x becomes (D - D B core B* D) x, with D = 1 / (1 + i z (kinetic - shift)). */
void NAME(divide_by_woodbury)(int64_t blocks, const Woodbury *each, const real *const *kinetic,
                              double z_re, double z_im, real *const *x) {
    EACH_BLOCK {
        const Woodbury w = each[k];
        real along[2 * w.n * w.m + 1], weights[2 * w.n * w.m + 1];
        real *low = (real *)NAME(work_space)((w.n + 1) * w.lows / LANES + 1);
        real *t = low + 2 * w.n * w.lows;
        for (long g = 0; g < w.lows; g++) t[g] = kinetic[k][w.low[g]];
        for (long j = 0; j < w.n; j++) {
            real *row = x[k] + 2 * j * w.width;
            NAME(divide_row)(w.width, row, kinetic[k], w.shifts[j], z_re, z_im);
            for (long g = 0; g < w.lows; g++)
                memcpy(low + 2 * (j * w.lows + g), row + 2 * w.low[g], 2 * sizeof(real));
        }
        NAME(products_of_block)(w.lows, w.m, w.modes, w.n, low, along);
        for (long j = 0; j < w.n; j++)
            for (long i = 0; i < w.m; i++) {
                const double *c = w.cores + 2 * (w.core_of_band[j] * w.m + i) * w.m;
                const real *y = along + 2 * j * w.m;
                double re = 0, im = 0;
                for (long p = 0; p < 2 * w.m; p += 2)
                    re += c[p] * y[p] - c[p + 1] * y[p + 1], im += c[p] * y[p + 1] + c[p + 1] * y[p];
                weights[2 * (j * w.m + i)] = re, weights[2 * (j * w.m + i) + 1] = im;
            }
        memset(low, 0, 2 * w.n * w.lows * sizeof(real));
        NAME(add_to_block)(w.lows, w.m, w.modes, w.n, weights, low);
        for (long j = 0; j < w.n; j++) {
            real *restrict row = x[k] + 2 * j * w.width, *restrict change = low + 2 * j * w.lows;
            NAME(divide_row)(w.lows, change, t, w.shifts[j], z_re, z_im);
            for (long g = 0; g < w.lows; g++)
                row[2 * w.low[g]] -= change[2 * g], row[2 * w.low[g] + 1] -= change[2 * g + 1];
        }
    }
}

/* The rest is for the reduced basis, whose blocks have one shape, and a width of whole vectors. */

/* x_n becomes the sum over the modes u of u <u|x_n> / (1 + i z (level_u - shift_n)), plus the rest
   of x_n over 1 + i z (diagonal - shift_n). The modes stay in the cache for all three passes. */
void NAME(divide_by_modes)(int64_t blocks, int64_t width, int64_t m, const real *modes,
                           const real *levels, const real *diagonal, int64_t n,
                           const double *shifts, double z_re, double z_im, real *x) {
    EACH_BLOCK {
        const real *u = modes + 2 * k * m * width;
        real *rows = x + 2 * k * n * width;
        real along[2 * n * m];
        NAME(products_of_block)(width, m, u, n, rows, along);
        for (long i = 0; i < 2 * n * m; i++) along[i] = -along[i];
        NAME(add_to_block)(width, m, u, n, along, rows);
        for (long i = 0; i < 2 * n * m; i++) along[i] = -along[i];
        for (long j = 0; j < n; j++) {
            const real shift = shifts[k * n + j], re = z_re, im = z_im;
            for (int part = 0; part < 2; part++) {
                const real *e = part ? levels + k * m : diagonal + k * width;
                real *f = part ? along + 2 * j * m : rows + 2 * j * width;
                for (long i = 0; i < (part ? m : width); i++) {
                    const real a = 1 - im * (e[i] - shift), b = re * (e[i] - shift);
                    const real p = f[2 * i] / (a * a + b * b), q = f[2 * i + 1] / (a * a + b * b);
                    f[2 * i] = p * a + q * b, f[2 * i + 1] = q * a - p * b;
                }
            }
        }
        NAME(add_to_block)(width, m, u, n, along, rows);
    }
}

/* out_n = (H + shift) x_n, with H = the sum of factor times matrix over the first `reals` of the
   `terms`, plus i times that over the others. Each block has its factors and then its shift.
   `matrices` is [row / LANES][column][term], with a row in each lane. */
void NAME(matrix_sums)(int64_t blocks, int64_t width, int64_t reals, int64_t terms,
                       const vec *matrices, const real *factors, int64_t n, const real *x,
                       real *out) {
    enum { GROUP = 16 }; /* blocks, for which a tile of the matrices stays in the cache */
    const long tiles = width / LANES;
#pragma omp parallel for if (blocks > GROUP)
    for (long turn = 0; turn < (blocks + GROUP - 1) / GROUP * tiles; turn++) {
        const long tile = turn % tiles, first = turn / tiles * GROUP;
        cvec h[width];
        for (long k = first; k < FEWER(first + GROUP, blocks); k++) {
            const real *f = factors + k * (terms + 1);
            const vec *own = matrices + tile * width * terms;
            if (reals == 1 && terms == 4) {
                const real f0 = f[0], f1 = f[1], f2 = f[2], f3 = f[3];
                for (long i = 0; i < width; i++, own += 4)
                    h[i] = (cvec){f0 * own[0], f1 * own[1] + f2 * own[2] + f3 * own[3]};
            } else
                for (long i = 0; i < width; i++, own += terms) {
                    cvec sum = {0};
                    for (long t = 0; t < reals; t++) sum.re += f[t] * own[t];
                    for (long t = reals; t < terms; t++) sum.im += f[t] * own[t];
                    h[i] = sum;
                }
            for (long j = 0; j < n; j += 4) {
                const real *rows[4];
                cvec sums[4] = {0};
                UNROLL for (int r = 0; r < 4; r++)
                    rows[r] = x + 2 * width * (k * n + (j + r < n ? j + r : j));
                for (long i = 0; i < width; i++) {
                    const cvec column = h[i];
                    UNROLL for (int r = 0; r < 4; r++) {
                        sums[r].re += rows[r][2 * i] * column.re;
                        sums[r].im += rows[r][2 * i] * column.im;
                        sums[r].re -= rows[r][2 * i + 1] * column.im;
                        sums[r].im += rows[r][2 * i + 1] * column.re;
                    }
                }
                UNROLL for (int r = 0; r < 4; r++) {
                    if (j + r >= n) break;
                    const vec *from = (const vec *)rows[r] + 2 * tile;
                    vec *to = (vec *)(out + 2 * width * (k * n + j + r)) + 2 * tile;
                    const vec re = sums[r].re, im = sums[r].im;
#if LANES == 8
                    to[0] = f[terms] * from[0] + SHUFFLE(re, im, 0, 8, 1, 9, 2, 10, 3, 11);
                    to[1] = f[terms] * from[1] + SHUFFLE(re, im, 4, 12, 5, 13, 6, 14, 7, 15);
#else
                    to[0] = f[terms] * from[0] + SHUFFLE(re, im, 0, 4, 1, 5);
                    to[1] = f[terms] * from[1] + SHUFFLE(re, im, 2, 6, 3, 7);
#endif
                }
            }
        }
    }
}
#undef EACH_BLOCK
