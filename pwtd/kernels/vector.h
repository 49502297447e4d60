/* Vectors of LANES reals. The compiler maps them to whatever instructions the target has. */
#define vec NAME(vec)
#define ivec NAME(ivec)
#define cvec NAME(cvec)

typedef real vec __attribute__((vector_size(32), aligned(sizeof(real)), may_alias));
typedef integer ivec __attribute__((vector_size(32), aligned(sizeof(real)), may_alias));
typedef struct { vec re, im; } cvec;

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (ivec){__VA_ARGS__})
#endif

/* Transpose a square of LANES vectors. The strides count vectors. */
INLINE void NAME(transpose)(const vec *in, long in_stride, vec *out, long out_stride) {
    vec a[LANES];
#if LANES == 8
    vec b[8];
    UNROLL for (int i = 0; i < 8; i += 2) {
        vec x = in[i * in_stride], y = in[(i + 1) * in_stride];
        b[i] = SHUFFLE(x, y, 0, 8, 1, 9, 4, 12, 5, 13);
        b[i + 1] = SHUFFLE(x, y, 2, 10, 3, 11, 6, 14, 7, 15);
    }
    UNROLL for (int i = 0; i < 4; i++) {
        vec x = b[i / 2 * 4 + i % 2], y = b[i / 2 * 4 + i % 2 + 2];
        a[2 * i] = SHUFFLE(x, y, 0, 1, 8, 9, 4, 5, 12, 13);
        a[2 * i + 1] = SHUFFLE(x, y, 2, 3, 10, 11, 6, 7, 14, 15);
    }
    UNROLL for (int i = 0; i < 4; i++) {
        out[i * out_stride] = SHUFFLE(a[i], a[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        out[(i + 4) * out_stride] = SHUFFLE(a[i], a[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
#else
    UNROLL for (int i = 0; i < 4; i += 2) {
        vec x = in[i * in_stride], y = in[(i + 1) * in_stride];
        a[i] = SHUFFLE(x, y, 0, 4, 2, 6);
        a[i + 1] = SHUFFLE(x, y, 1, 5, 3, 7);
    }
    UNROLL for (int i = 0; i < 2; i++) {
        out[i * out_stride] = SHUFFLE(a[i], a[i + 2], 0, 1, 4, 5);
        out[(i + 2) * out_stride] = SHUFFLE(a[i], a[i + 2], 2, 3, 6, 7);
    }
#endif
}

/* Transpose four vectors, as squares of four lanes. */
INLINE void NAME(transpose_fours)(const vec *in, vec *out) {
#if LANES == 8
    vec b[4];
    UNROLL for (int i = 0; i < 4; i += 2) {
        b[i] = SHUFFLE(in[i], in[i + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        b[i + 1] = SHUFFLE(in[i], in[i + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    UNROLL for (int i = 0; i < 2; i++) {
        out[2 * i] = SHUFFLE(b[i], b[i + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        out[2 * i + 1] = SHUFFLE(b[i], b[i + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
#else
    NAME(transpose)(in, 1, out, 1);
#endif
}

#undef MANTISSA
#undef BIAS
#define MANTISSA (LANES == 8 ? 23 : 52)
#define BIAS (LANES == 8 ? 127 : 1023)
#define LN2 ((real)0.693147180559945309)

/* Both conversions go through the bits of 1.5 * 2^MANTISSA, whose last place is a unit. */
#define ROUNDER ((vec){0} + (real)((integer)3 << (MANTISSA - 1)))
INLINE ivec NAME(nearest)(vec x) { return (ivec)(x + ROUNDER) - (ivec)ROUNDER; }
INLINE vec NAME(to_real)(ivec n) { return (vec)(n + (ivec)ROUNDER) - ROUNDER; }

INLINE vec NAME(select)(ivec mask, vec yes, vec no) {
    return (vec)((mask & (ivec)yes) | (~mask & (ivec)no));
}

/* ln x = e ln 2 + 2 atanh((m - 1) / (m + 1)), for x = m 2^e > 0 with m near 1. */
INLINE vec NAME(log)(vec x) {
    ivec e = ((ivec)(x * (real)1.41421356) >> MANTISSA) - BIAS;
    vec m = (vec)((ivec)x - (e << MANTISSA));
    vec z = (m - 1) / (m + 1), sum = {0};
    UNROLL for (int k = LANES == 8 ? 9 : 19; k > 0; k -= 2) sum = sum * (z * z) + (real)(2.0 / k);
    return NAME(to_real)(e) * LN2 + z * sum;
}

/* exp x = 2^n exp(x - n ln 2), by its series. */
INLINE vec NAME(exp)(vec x) {
    ivec n = NAME(nearest)(x * (1 / LN2));
    vec r = x - NAME(to_real)(n) * LN2, sum = (vec){0} + 1;
    UNROLL for (int k = LANES == 8 ? 7 : 13; k > 0; k--) sum = 1 + sum * (r * (real)(1.0 / k));
    return (vec)((ivec)sum + (n << MANTISSA));
}
