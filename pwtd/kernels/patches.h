/* Sums over the grid with functions that vanish outside small spheres. basis/patches.py has the
   tables. This file is included once for each FFT engine, whose numbers on a line of the grid are
   the `Complex` of WIDTH lanes. A `sign` of -1 says that the line holds the conjugate. */
#define Patches NAME(Patches)
#if WIDTH > 1
typedef struct {
    int64_t nx, ny, pieces;
    int64_t together;           /* bands that may take turns on a line, each with its `seat` */
    const int64_t *first_piece; /* [slab] */
    const int64_t *first_run;   /* [slab][y] */
    const int64_t *span;        /* [slab][y]: the lowest x of its runs, and their end */
    const int64_t *runs;        /* x, length, piece, first point */
    const real *values;         /* [point][4][lane] */
    const real *wave_x, *wave_y, *wave_z; /* the factors of exp(i q . r); z's is [slab] */
    real *lines, *sums;         /* work space: [slab][x] and [seat][piece][4] */
    real *numbers;              /* [band][piece][4], complex: the sums, or what to add */
    double *moments;            /* [slab][3][lane]: of Im(conj(added) psi) times x, y and 1 */
} Patches;
#endif

INLINE Complex ENGINE(wave_across)(const Patches *p, long slab, long y) {
    return TIMES(((const Complex *)p->wave_z)[slab], p->wave_y[2 * y], p->wave_y[2 * y + 1]);
}

/* While bands take turns on a line, each fetches its share of the next line's values. */
INLINE const Real *ENGINE(next_values)(const Patches *p, long at, long seat) {
    const long first = p->first_run[at], last = p->first_run[at + 1] - 1;
    if (last < first) return NULL;
    const long start = p->runs[4 * first + 3], end = p->runs[4 * last + 3] + p->runs[4 * last + 1];
    return (const Real *)p->values + 4 * end + seat * 4 * (end - start) / p->together;
}

/* sums += value exp(i q . r) psi */
INLINE void ENGINE(project_line)(const Patches *p, long slab, long y, long seat,
                                 const Complex *psi, const int sign) {
    const long at = slab * p->ny + y;
    Complex *restrict line = (Complex *)p->lines + slab * p->nx;
    const Complex across = ENGINE(wave_across)(p, slab, y);
    for (long x = p->span[2 * at]; x < p->span[2 * at + 1]; x++) {
        const Complex wave = TIMES(across, p->wave_x[2 * x], p->wave_x[2 * x + 1]);
        line[x] = TIMES(wave, psi[x].re, (real)sign * psi[x].im);
    }
    const Real *ahead = ENGINE(next_values)(p, at, seat);
    for (long r = p->first_run[at]; r < p->first_run[at + 1]; r++) {
        const int64_t *run = p->runs + 4 * r;
        const Real *value = (const Real *)p->values + 4 * run[3];
        Complex *sums = (Complex *)p->sums + 4 * (seat * p->pieces + run[2]);
        Real re[4], im[4];
        UNROLL for (int i = 0; i < 4; i++) re[i] = sums[i].re, im[i] = sums[i].im;
        for (long x = run[0], stop = x + run[1]; x < stop; x++, value += 4) {
            __builtin_prefetch(ahead++, 0, 2);
            UNROLL for (int i = 0; i < 4; i++)
                re[i] += value[i] * line[x].re, im[i] += value[i] * line[x].im;
        }
        UNROLL for (int i = 0; i < 4; i++) sums[i].re = re[i], sums[i].im = im[i];
    }
}

/* After a band's last line in a slab, move the sums to its numbers. */
INLINE void ENGINE(end_projection)(const Patches *p, long slab, long seat, long band) {
    for (long i = 8 * p->first_piece[slab]; i < 8 * p->first_piece[slab + 1]; i++) {
        real *lanes = p->sums + (8 * seat * p->pieces + i) * WIDTH, sum = 0;
        UNROLL for (int lane = 0; lane < WIDTH; lane++) sum += lanes[lane];
        memset(lanes, 0, sizeof(Real));
        p->numbers[8 * band * p->pieces + i] = sum;
    }
}

/* Prepare exp(-i q . r) sum of number value for `add_line`, while psi is still at hand. */
INLINE void ENGINE(expand_line)(const Patches *p, long slab, long y, long band, const Complex *psi,
                                const int sign) {
    const long at = slab * p->ny + y, low = p->span[2 * at], end = p->span[2 * at + 1];
    if (low == end) return;
    Complex *restrict line = (Complex *)p->lines + slab * p->nx;
    memset(line + low, 0, (end - low) * sizeof(Complex));
    const Real *ahead = ENGINE(next_values)(p, at, band % p->together);
    for (long r = p->first_run[at]; r < p->first_run[at + 1]; r++) {
        const int64_t *run = p->runs + 4 * r;
        const Real *value = (const Real *)p->values + 4 * run[3];
        real number[8];
        memcpy(number, p->numbers + 8 * (band * p->pieces + run[2]), sizeof number);
        for (long x = run[0], stop = x + run[1]; x < stop; x++, value += 4) {
            __builtin_prefetch(ahead++, 0, 2);
            Real re = line[x].re, im = line[x].im;
            UNROLL for (int i = 0; i < 4; i++)
                re += number[2 * i] * value[i], im += number[2 * i + 1] * value[i];
            line[x].re = re, line[x].im = im;
        }
    }
    const Complex across = ENGINE(wave_across)(p, slab, y);
    Real flow = {0}, along_x = {0};
    for (long x = low; x < end; x++) {
        const Complex wave = TIMES(across, p->wave_x[2 * x], p->wave_x[2 * x + 1]);
        const Complex added = line[x] = TIMES(line[x], wave.re, -wave.im);
        const Real here = added.re * ((real)sign * psi[x].im) - added.im * psi[x].re;
        flow += here, along_x += (real)x * here;
    }
    double *moments = p->moments + 3 * WIDTH * slab;
    for (int lane = 0; lane < WIDTH; lane++) {
        const double sum = ((real *)&flow)[lane];
        moments[lane] += ((real *)&along_x)[lane];
        moments[WIDTH + lane] += y * sum, moments[2 * WIDTH + lane] += sum;
    }
}

INLINE void ENGINE(add_line)(const Patches *p, long slab, long y, real weight, Complex *psi) {
    const long at = slab * p->ny + y;
    const Complex *line = (Complex *)p->lines + slab * p->nx;
    for (long x = p->span[2 * at]; x < p->span[2 * at + 1]; x++)
        psi[x].re += weight * line[x].re, psi[x].im += weight * line[x].im;
}

#undef ENGINE
#undef WIDTH
#undef Real
#undef Complex
