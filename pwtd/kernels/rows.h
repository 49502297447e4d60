/* Products with a few long rows, such as a solver's history. The rows are read side by side, four
   registers of each in turn, which is twice as quick from memory as one row after another. */
#ifndef ROWS
#define ROWS
#define STRETCH 1024 /* elements, which are worth a thread's while */
#define DOUBLES (REGISTER_BYTES / 8)
#define SHORT ((long)(4 * REGISTER_BYTES / sizeof(real)))
typedef double wide __attribute__((vector_size(REGISTER_BYTES), aligned(8), may_alias));
#endif
#define full NAME(full)
#define narrow NAME(narrow)
typedef real full __attribute__((vector_size(REGISTER_BYTES), aligned(sizeof(real)), may_alias));
typedef real narrow
    __attribute__((vector_size(DOUBLES * sizeof(real)), aligned(sizeof(real)), may_alias));

INLINE wide NAME(widened)(narrow x) {
#if LANES == 8 && defined __AVX512F__ && !defined __clang__ /* GCC would convert it in halves */
    return __builtin_ia32_cvtps2pd512_mask(x, (wide){0}, -1, 4);
#elif LANES == 8 && defined __AVX__ && !defined __clang__
    return __builtin_ia32_cvtps2pd256(x);
#else
    return __builtin_convertvector(x, wide);
#endif
}

/* SHORT elements that start with these n: themselves, or else a copy that ends in zeros. */
INLINE const real *NAME(read_short)(const real *row, long n, real *copy) {
    UNROLL for (int line = 0; line < 4 * REGISTER_BYTES; line += 64)
        __builtin_prefetch((const char *)row + 512 + line);
    if (n == SHORT) return row;
    return memcpy(memset(copy, 0, SHORT * sizeof(real)), row, n * sizeof(real));
}

INLINE void NAME(short_products)(const int parts, const int width, long n, long length, long count,
                                 const real *rows, const real *vectors, wide *sums) {
    real copy[SHORT];
    wide x[4][SHORT / DOUBLES];
    UNROLL for (int m = 0; m < width; m += parts) {
        const narrow *v = (const narrow *)NAME(read_short)(vectors + m / parts * length, n, copy);
        UNROLL for (int k = 0; k < SHORT / DOUBLES; k++) {
            const wide z = x[m][k] = NAME(widened)(v[k]);
            wide turned = z; /* -i z gives the imaginary part */
            UNROLL for (int j = 0; j < DOUBLES; j++) turned[j] = z[j ^ 1] * (j % 2 ? -1 : 1);
            if (parts == 2) x[m + 1][k] = turned;
        }
    }
    for (long row = 0; row < count; row++, sums += width) {
        const narrow *r = (const narrow *)NAME(read_short)(rows + row * length, n, copy);
        wide here[4] = {{0}};
        UNROLL for (int k = 0; k < SHORT / DOUBLES; k++)
            UNROLL for (int m = 0; m < width; m++)
                here[m] += NAME(widened)(r[k]) * x[m][k];
        UNROLL for (int m = 0; m < width; m++) sums[m] += here[m];
    }
}

INLINE void NAME(own_products)(const int parts, const int width, long length, long count,
                               const real *rows, const real *vectors, wide *sums) {
#pragma omp for
    for (long at = 0; at < length; at += SHORT)
        if (at + SHORT <= length)
            NAME(short_products)(parts, width, SHORT, length, count, rows + at, vectors + at, sums);
        else
            NAME(short_products)(parts, width, length - at, length, count, rows + at, vectors + at,
                                 sums);
}

/* dots += conj(rows) @ vectors^T for one or two vectors, summed in double precision. Each number
   has 1 or 2 `parts`, and `length` counts those. */
void NAME(row_products)(int64_t parts, int64_t length, int64_t count, const real *rows,
                        int64_t vector_count, const real *vectors, double *dots) {
    const long width = parts * vector_count;
#pragma omp parallel reduction(+ : dots[:count * width]) if (length > STRETCH)
    {
        wide sums[count * width] __attribute__((aligned(64)));
        memset(sums, 0, sizeof sums);
        if (width == 1) NAME(own_products)(1, 1, length, count, rows, vectors, sums);
        else if (parts == 1) NAME(own_products)(1, 2, length, count, rows, vectors, sums);
        else if (width == 2) NAME(own_products)(2, 2, length, count, rows, vectors, sums);
        else NAME(own_products)(2, 4, length, count, rows, vectors, sums);
        for (long i = 0; i < count * width; i++)
            for (int j = 0; j < DOUBLES; j++) dots[i] += sums[i][j];
    }
}

/* sum = the sum of factors[2 row] rows[row][at:at + n]. A row with no factor is not read. */
INLINE void NAME(short_sum)(long at, long n, long count, const real *const *rows,
                            const real *factors, real *sum) {
    real copy[SHORT];
    full sums[4] = {{0}};
    for (long row = 0; row < count; row++) {
        if (!factors[2 * row]) continue;
        const full *r = (const full *)NAME(read_short)(rows[row] + at, n, copy);
        UNROLL for (int k = 0; k < 4; k++) sums[k] += factors[2 * row] * r[k];
    }
    UNROLL for (int k = 0; k < 4; k++) ((full *)sum)[k] = sums[k];
}

INLINE void NAME(short_combination)(long at, long n, long length, long count,
                                    const real *const *rows, long outputs, const real *matrix,
                                    int is_complex, real sums[][SHORT], real *out) {
    for (long m = 0; m < outputs; m++) {
        real *restrict sum = sums[m], by_im[SHORT];
        NAME(short_sum)(at, n, count, rows, matrix + 2 * m * count, sum);
        if (!is_complex) continue;
        NAME(short_sum)(at, n, count, rows, matrix + 2 * m * count + 1, by_im);
        for (long i = 0; i < SHORT; i += 2) sum[i] -= by_im[i + 1], sum[i + 1] += by_im[i];
    }
    for (long m = 0; m < outputs; m++) memcpy(out + m * length + at, sums[m], n * sizeof(real));
}

/* out = matrix @ rows, with a complex matrix. The `count` rows lie in `blocks` arrays, given by
   their addresses and their numbers of rows. `out` may be one of them. */
void NAME(combination)(int64_t length, int64_t blocks, const int64_t (*arrays)[2], int64_t outputs,
                       int64_t count, const real *matrix, real *out) {
    const real *rows[count];
    int is_complex = 0;
    for (long block = 0, next = 0; block < blocks; block++)
        for (long row = 0; row < arrays[block][1]; row++)
            rows[next++] = (const real *)arrays[block][0] + row * length;
    for (long i = 0; i < outputs * count; i++) is_complex |= matrix[2 * i + 1] != 0;
#pragma omp parallel if (length > STRETCH)
    {
        real sums[outputs][SHORT];
#pragma omp for
        for (long at = 0; at < length; at += SHORT)
            if (at + SHORT <= length)
                NAME(short_combination)(at, SHORT, length, count, rows, outputs, matrix, is_complex,
                                        sums, out);
            else
                NAME(short_combination)(at, length - at, length, count, rows, outputs, matrix,
                                        is_complex, sums, out);
    }
}
