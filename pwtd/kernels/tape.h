/* Replays the arithmetic that hamiltonian/tape.py has recorded, on a few vectors at a time. */
#ifndef TAPE
#define TAPE
#define TOGETHER 8 /* vectors in a row; more would not stay in the fastest cache */
enum { SUM, PRODUCT, INVERSE, SQRT, CBRT, LOG1P, EXP, FLOOR, STEP };
typedef struct { int32_t operation, out, a, b; double j, k; } Step;
#ifdef __SSE__ /* Numbers that underflow in the vacuum would be slow there, unless they become 0. */
#define WITH_FLAGS(flags) __builtin_ia32_ldmxcsr(flags)
#define FLAGS() __builtin_ia32_stmxcsr()
#else
#define WITH_FLAGS(flags) (void)(flags)
#define FLAGS() 0
#endif
#define FLUSH_TO_ZERO 0x8000
#endif

INLINE vec NAME(sqrt)(vec x) {
    UNROLL for (int lane = 0; lane < LANES; lane++)
        x[lane] = LANES == 8 ? sqrtf(x[lane]) : sqrt(x[lane]);
    return x;
}

/* The second term restores what rounding took from 1 + x. */
INLINE vec NAME(log1p)(vec x) { return NAME(log)(1 + x) + (x - (1 + x - 1)) / (1 + x); }

static void NAME(take_steps)(const Step *steps, long count, vec rows[][TOGETHER]) {
    for (const Step *step = steps; step < steps + count; step++) {
        const vec *a = rows[step->a], *b = rows[step->b], zero = {0};
        const real j = step->j, k = step->k;
        vec *out = rows[step->out];
#define GIVES(value) UNROLL for (int i = 0; i < TOGETHER; i++) out[i] = value; break
        switch (step->operation) {
        case SUM: GIVES(j * a[i] + k * b[i]);
        case PRODUCT: GIVES(a[i] * b[i]);
        case INVERSE: GIVES(1 / a[i]);
        case SQRT: GIVES(NAME(sqrt)(j * a[i]));
        case CBRT: GIVES(NAME(exp)(NAME(log)(j * a[i]) * THIRD));
        case LOG1P: GIVES(NAME(log1p)(j * a[i]));
        case EXP: GIVES(NAME(exp)(j * a[i]));
        case FLOOR: GIVES(NAME(select)(j * a[i] < k * b[i], k * b[i], j * a[i]));
        case STEP: GIVES(NAME(select)(j * a[i] < k * b[i], zero, zero + 1));
        }
#undef GIVES
    }
}

/* `arrays` holds the addresses of `given` inputs and of as many outputs, whose numbers have `size`
   bytes. The last steps give those outputs, and then one more, whose sum is returned. A point where
   any is not finite is counted as `missed`, and left as it was but for a first output of NaN. */
double NAME(replay)(const Step *steps, int64_t count, int64_t used, uint64_t size, int64_t points,
                    int64_t given, void *const *arrays, int64_t *missed) {
    const Step *results = steps + count - 1 - given;
    double sum = 0;
    int64_t misses = 0;
#pragma omp parallel reduction(+ : sum, misses)
    {
        const unsigned flags = FLAGS();
        vec (*rows)[TOGETHER] = (void *)NAME(work_space)(used * TOGETHER / 2);
        WITH_FLAGS(flags | FLUSH_TO_ZERO);
        for (int i = 0; i < TOGETHER; i++) rows[0][i] = (vec){0} + 1;
#pragma omp for
        for (long start = 0; start < points; start += LANES * TOGETHER) {
            const long n = points - start < LANES * TOGETHER ? points - start : LANES * TOGETHER;
            for (long k = 0; k < given; k++) {
                real *row = (real *)rows[1 + k];
                const float *in = (float *)arrays[k] + start;
                if (size < sizeof *row) for (long p = 0; p < n; p++) row[p] = in[p];
                else memcpy(row, (real *)arrays[k] + start, n * sizeof *row);
            }
            NAME(take_steps)(steps, count, rows);
            const ivec infinite = (ivec)((vec){0} + INFINITY);
            ivec wrong[TOGETHER] = {0};
            for (long k = 0; k <= given; k++)
                for (int i = 0; i < TOGETHER; i++)
                    wrong[i] |= ((ivec)rows[results[k].out][i] & infinite) == infinite;
            const integer *bad = (integer *)wrong;
            const real *last = (real *)rows[results[given].out];
            for (long k = 0; k < given; k++) {
                const real *row = (real *)rows[results[k].out];
#define WRITE(out) for (long p = 0; p < n; p++) (out)[p] = !bad[p] ? row[p] : k ? (out)[p] : NAN
                if (size < sizeof *row) WRITE((float *)arrays[given + k] + start);
                else WRITE((real *)arrays[given + k] + start);
#undef WRITE
            }
#pragma omp simd reduction(+ : sum, misses)
            for (long p = 0; p < n; p++) sum += !bad[p] ? last[p] : 0, misses += bad[p] != 0;
        }
        WITH_FLAGS(flags);
    }
    *missed = misses;
    return sum;
}
