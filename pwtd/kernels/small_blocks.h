/* Many small blocks of complex rows at once, as the reduced basis has them. All blocks are of one
   shape, and a row's `width` numbers are a multiple of LANES. */

/* i x, for complex numbers stored as (re, im). */
INLINE vec NAME(times_i)(vec x) {
#if LANES == 8
    return SHUFFLE(-x, x, 1, 8, 3, 10, 5, 12, 7, 14);
#else
    return SHUFFLE(-x, x, 1, 4, 3, 6);
#endif
}

/* out[n][m] = <a_m|b_n>. Past the last row of a tile, that row is taken again. */
INLINE void NAME(products_of_block)(long vectors, long m, const vec *a, long n, const vec *b,
                                    real *out) {
    vec turned[2][vectors];
    for (long j = 0; j < n; j += 2) {
        const vec *b0 = b + j * vectors, *b1 = j + 1 < n ? b0 + vectors : b0;
        for (long v = 0; v < vectors; v++)
            turned[0][v] = -NAME(times_i)(b0[v]), turned[1][v] = -NAME(times_i)(b1[v]);
        for (long i = 0; i < m; i += 3) {
            const vec *rows[3];
            vec sums[3][4] = {0};
            UNROLL for (int r = 0; r < 3; r++) rows[r] = a + (i + r < m ? i + r : i) * vectors;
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
}

/* out_n += sum_m c[n][m] a_m. */
INLINE void NAME(add_to_block)(long vectors, long m, const vec *a, long n, const real *c,
                               vec *out) {
    for (long j = 0; j < n; j += 2) {
        const real *factors[2] = {c + 2 * j * m, c + 2 * (j + 1 < n ? j + 1 : j) * m};
        for (long v = 0; v < vectors; v += 2) {
            vec sums[4][2] = {0};
            for (long i = 0; i < m; i++)
                UNROLL for (int r = 0; r < 4; r++)
                    UNROLL for (int w = 0; w < 2; w++)
                        sums[r][w] += factors[r / 2][2 * i + r % 2] * a[i * vectors + v + w];
            UNROLL for (int r = 0; r < 2; r++)
                UNROLL for (int w = 0; w < 2; w++)
                    if (j + r < n)
                        out[(j + r) * vectors + v + w] +=
                            sums[2 * r][w] + NAME(times_i)(sums[2 * r + 1][w]);
        }
    }
}

#define EACH_BLOCK _Pragma("omp parallel for if (blocks > 16)") for (long k = 0; k < blocks; k++)

void NAME(block_products)(int64_t blocks, int64_t width, int64_t m, const vec *a, int64_t n,
                          const vec *b, real *out) {
    const long vectors = 2 * width / LANES;
    EACH_BLOCK NAME(products_of_block)(vectors, m, a + k * m * vectors, n, b + k * n * vectors,
                                       out + 2 * k * n * m);
}

void NAME(add_to_blocks)(int64_t blocks, int64_t width, int64_t m, const vec *a, int64_t n,
                         const real *c, vec *out) {
    const long vectors = 2 * width / LANES;
    EACH_BLOCK NAME(add_to_block)(vectors, m, a + k * m * vectors, n, c + 2 * k * n * m,
                                  out + k * n * vectors);
}

/* x_n becomes the sum over the modes u of u <u|x_n> / (1 + i z (level_u - shift_n)), plus the rest
   of x_n over 1 + i z (diagonal - shift_n). The modes stay in the cache for all three passes. */
void NAME(divide_by_modes)(int64_t blocks, int64_t width, int64_t m, const vec *modes,
                           const real *levels, const real *diagonal, int64_t n,
                           const double *shifts, double z_re, double z_im, vec *x) {
    const long vectors = 2 * width / LANES;
    EACH_BLOCK {
        const vec *u = modes + k * m * vectors;
        vec *rows = x + k * n * vectors;
        real along[2 * n * m];
        NAME(products_of_block)(vectors, m, u, n, rows, along);
        for (long i = 0; i < 2 * n * m; i++) along[i] = -along[i];
        NAME(add_to_block)(vectors, m, u, n, along, rows);
        for (long i = 0; i < 2 * n * m; i++) along[i] = -along[i];
        for (long j = 0; j < n; j++) {
            const real shift = shifts[k * n + j], re = z_re, im = z_im;
            for (int part = 0; part < 2; part++) {
                const real *e = part ? levels + k * m : diagonal + k * width;
                real *f = part ? along + 2 * j * m : (real *)(rows + j * vectors);
                for (long i = 0; i < (part ? m : width); i++) {
                    const real a = 1 - im * (e[i] - shift), b = re * (e[i] - shift);
                    const real p = f[2 * i] / (a * a + b * b), q = f[2 * i + 1] / (a * a + b * b);
                    f[2 * i] = p * a + q * b, f[2 * i + 1] = q * a - p * b;
                }
            }
        }
        NAME(add_to_block)(vectors, m, u, n, along, rows);
    }
}

/* out_n = (H + shift) x_n, with H = the sum of factor times matrix over the first `reals` of the
   `terms`, plus i times that over the others. Each block has its factors and then its shift.
   `matrices` is [row / LANES][column][term], with a row in each lane. */
void NAME(matrix_sums)(int64_t blocks, int64_t width, int64_t reals, int64_t terms,
                       const vec *matrices, const real *factors, int64_t n, const real *x,
                       real *out) {
    EACH_BLOCK {
        const real *f = factors + k * (terms + 1);
        cvec h[width];
        for (long tile = 0; tile < width / LANES; tile++) {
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
