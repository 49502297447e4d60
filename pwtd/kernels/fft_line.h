/* Forward FFTs of LANES lines at once, one in each lane: Stockham passes with no shuffles. */
#define Line NAME(Line)

typedef struct {
    int64_t n, passes;
    const int32_t *radices;
    const real *twiddles; /* for each later pass, each k, each input r > 0: cos, sin */
    const int64_t *from, *to; /* the tables of a whole line that is stored in order */
} Line;

/* The DFT of 1 to 5 points, in place. */
INLINE void NAME(small_dft)(const int n, zvec *x) {
    if (n == 2) {
        zvec a = x[0], b = x[1];
        x[0] = ADD(a, b), x[1] = SUB(a, b);
    } else if (n == 3) {
        const double s = 0.866025403784438647;
        zvec sum = ADD(x[1], x[2]), diff = SUB(x[1], x[2]), mid = AXPY(-0.5, sum, x[0]);
        x[0] = ADD(x[0], sum), x[1] = MINUS_I(s, diff, mid), x[2] = MINUS_I(-s, diff, mid);
    } else if (n == 4) {
        zvec a = ADD(x[0], x[2]), b = SUB(x[0], x[2]), c = ADD(x[1], x[3]), d = SUB(x[1], x[3]);
        x[0] = ADD(a, c), x[1] = MINUS_I(1, d, b), x[2] = SUB(a, c), x[3] = MINUS_I(-1, d, b);
    } else if (n == 5) {
        const double c = 0.559016994374947424, s = 0.951056516295153572, g = 0.618033988749894848;
        zvec s1 = ADD(x[1], x[4]), s2 = ADD(x[2], x[3]), d1 = SUB(x[1], x[4]), d2 = SUB(x[2], x[3]);
        zvec sum = ADD(s1, s2), diff = SUB(s1, s2), mid = AXPY(-0.25, sum, x[0]);
        zvec even1 = AXPY(c, diff, mid), even2 = AXPY(-c, diff, mid);
        zvec odd1 = AXPY(g, d2, d1), odd2 = AXPY(-g, d1, d2);
        x[0] = ADD(x[0], sum);
        x[1] = MINUS_I(s, odd1, even1), x[4] = MINUS_I(-s, odd1, even1);
        x[2] = MINUS_I(-s, odd2, even2), x[3] = MINUS_I(s, odd2, even2);
    }
}

#ifndef ENDS
#define ENDS
/* Where a pass reads and writes. A WHOLE or NARROW end of the line is found through a table of
   offsets in bytes: that is how lines are padded with zeros and cut, without a copy. The middle
   of a NARROW end, which an orbital's sphere leaves empty, is neither read nor computed. */
enum { INNER, WHOLE, NARROW };
#define SKIPS(end, r, radix) ((end) == NARROW && 4 * (r) >= (radix) && 4 * ((r) + 1) <= 3 * (radix))
#define AT(start, offset) ((cvec *)((char *)(start) + (offset)))
#endif

/* The DFT of p q points. If p and q are coprime, no twiddles stand between the two. */
INLINE void NAME(butterfly)(const int p, const int q, const int reads, const int writes,
                            const real *w, const cvec *restrict in, const int64_t *from,
                            long stride, cvec *restrict out, const int64_t *to, long done) {
    const int radix = p * q, coprime = q == 1 || p % q;
    zvec x[5][5];
    UNROLL for (int b = 0; b < q; b++) {
        UNROLL for (int a = 0; a < p; a++) {
            const int r = (a * q + b * (coprime ? p : 1)) % radix;
            const cvec *v = reads ? AT(in, from[r]) : in + r * stride;
            if (SKIPS(reads, r, radix)) x[b][a] = (zvec){0};
            else if (reads || !r) x[b][a] = LOAD(v);
            else x[b][a] = TURN(LOAD(v), w[2 * r - 2], w[2 * r - 1]);
        }
        NAME(small_dft)(p, x[b]);
    }
    UNROLL for (int a = 0; a < p; a++) {
        zvec y[5];
        UNROLL for (int b = 0; b < q; b++) {
            const double angle = -6.283185307179586477 * a * b / radix;
            if (coprime || !(a && b)) y[b] = x[b][a];
            else if (4 * a * b == radix) y[b] = MINUS_I(1, x[b][a], (zvec){0});
            else y[b] = TURN(x[b][a], (real)__builtin_cos(angle), (real)__builtin_sin(angle));
        }
        NAME(small_dft)(q, y);
        UNROLL for (int b = 0; b < q; b++) {
            const int r = a + b * p, which = coprime ? r % q : b;
            cvec *target = writes ? AT(out, to[r]) : out + r * done;
            if (!SKIPS(writes, r, radix)) STORE(target, y[which]);
        }
    }
}

/* One pass of radix p q, where `done` is the product of the earlier radices. The tables have the
   offsets of one butterfly after another. */
INLINE void NAME(pass)(const int p, const int q, const int reads, const int writes, long n,
                       long done, const real *w, const cvec *in, cvec *out, const int64_t *table) {
    const int radix = p * q;
    const long stride = n / radix;
    if (reads)
        for (const int64_t *end = table + n; table < end; table += radix, out += radix)
            NAME(butterfly)(p, q, reads, INNER, w, in, table, 0, out, NULL, 1);
    else if (writes)
        for (const int64_t *end = table + n; table < end; table += radix, w += 2 * radix - 2)
            NAME(butterfly)(p, q, INNER, writes, w, in++, NULL, stride, out, table, 0);
    else
        for (long start = 0; start < stride; start += done)
            for (long k = 0; k < done; k++)
                NAME(butterfly)(p, q, INNER, INNER, w + 2 * k * (radix - 1), in + start + k, NULL,
                                stride, out + start * radix + k, NULL, done);
}

#define RADICES(EACH) \
    EACH(2, 1) EACH(3, 1) EACH(4, 1) EACH(5, 1) \
    EACH(3, 2) EACH(4, 2) EACH(3, 3) EACH(5, 2) EACH(4, 3)
/* A function for each pass, since the compiler keeps more in registers in a small one. */
#define PASS(p, q, reads, writes) \
    static void NAME(pass_##p##q##reads##writes)(long n, long done, const real *w, const cvec *in, \
                                                 cvec *out, const int64_t *table) { \
        NAME(pass)(p, q, reads, writes, n, done, w, in, out, table); \
    }
#define DEFINE(p, q) \
    PASS(p, q, 0, 0) PASS(p, q, 1, 0) PASS(p, q, 2, 0) PASS(p, q, 0, 1) PASS(p, q, 0, 2)
#define LIST(p, q) \
    [p * q] = {{NAME(pass_##p##q##00), NAME(pass_##p##q##01), NAME(pass_##p##q##02)}, \
               {NAME(pass_##p##q##10)}, {NAME(pass_##p##q##20)}},
RADICES(DEFINE)
static __typeof__(NAME(pass_2100)) *const NAME(passes)[][3][3] = {RADICES(LIST)};

/* out[to[k]] = sum_j in[from[j]] exp(-2 pi i j k / n), in two passes or more. Scratch: 2 n.
   Each table starts with the kind of its end. */
INLINE void NAME(fft)(const Line *line, const cvec *in, const int64_t *from, cvec *out,
                      const int64_t *to, cvec *scratch) {
    const long n = line->n, last = line->passes - 1;
    const int32_t *radix = line->radices;
    const real *w = line->twiddles;
    long done = radix[0], i;
    NAME(passes)[done][*from][INNER](n, 1, w, in, scratch, from + 1);
    for (i = 1; i < last; w += 2 * done * (radix[i] - 1), done *= radix[i++])
        NAME(passes)[radix[i]][INNER][INNER](n, done, w, scratch + (i - 1) % 2 * n,
                                             scratch + i % 2 * n, NULL);
    NAME(passes)[radix[last]][INNER][*to](n, done, w, scratch + (last - 1) % 2 * n, out, to + 1);
}
