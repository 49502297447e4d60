/* A functional with spin, or a meta-GGA, from cubic splines of f = e / rho^(4/3), with the u and v
   of xc_table.h. Two spins are done in double precision, since a scarce one overflows single.

   Exchange is the mean over spins of a function of twice that spin's density, and its f depends on
   v alone. Correlation's depends on the total's u and v, and on w = (1 + zeta)^(1/3) -
   (1 - zeta)^(1/3). It is smooth in w up to full polarisation, so each of its coefficients is a
   polynomial in y = 2 (w / widest)^2 - 1. A meta-GGA's exchange is a sum of such terms, each with a
   weight that depends on x = alpha / (1 + alpha). Its correlation has one weighted term more. */
#define MOST_FUNCTIONS 36 /* of u and v. Two spins have them in fours. */
#define MOST_TERMS 16
#define BATCH 16          /* vectors */
#define THIRD ((real)(1. / 3))
#define Axis NAME(Axis)
#define Splines NAME(Splines)
#define Place NAME(Place)
#define Gas NAME(Gas)
#define Slopes NAME(Slopes)
typedef struct { real start, per_step, cells; } Axis;
typedef struct {
    /* Cubics, as [v][rising power][term] and [x][power][term]. A meta-GGA's terms are padded to
       eights, and its first weight is the correlation's. */
    const quad *exchange, *weights;
    /* For one spin [u][v][power of v][term][of u]. For two, B-splines [u][v][power of y][term]. */
    const quad *correlation;
    Axis exchange_v, u, v, x;
    real offset, s2_factor, fade_density, empty, least_spin, widest, eta, least_tau;
    real seam, terms, powers; /* the first cell in u of the second spline; of exchange; of y */
} Splines;

typedef struct { ivec cell; vec t; real per_step; } Place;
/* Of the taus, `single` is one orbital's, and `above` is what the true one has more. */
typedef struct { vec rho, per_rho, u, root, sigma, s2_per_sigma, v, uniform, single, above; } Gas;
typedef struct { vec value, by_rho, by_sigma, by_tau, by_spin; } Slopes;

/* The cell that x is in, and how far along it. Only rounding can take x below an axis. */
INLINE Place NAME(locate)(const Axis *axis, vec x, ivec *within) {
    const vec at = NAME(select)(x < axis->start, (vec){0}, (x - axis->start) * axis->per_step);
    const ivec inside = at < axis->cells, cell = NAME(nearest)(at - (real)0.5) & inside;
    *within &= inside;
    return (Place){cell, at - NAME(to_real)(cell), axis->per_step};
}

INLINE vec NAME(cubic)(const vec *c, long apart, vec t, vec *slope) {
    const vec cubic = c[3 * apart] * t, square = cubic + c[2 * apart], linear = square * t + c[apart];
    *slope = (cubic + square) * t + linear;
    return linear * t + c[0];
}

/* The first `wanted` of the `count` cubics in each cell. Both are whole vectors. */
INLINE void NAME(curves)(const quad *cubics, long count, long wanted, const Place *p, vec *values,
                         vec *slopes) {
    for (long k = 0; k < wanted; k += LANES) {
        vec value[LANES], slope[LANES];
        UNROLL for (int lane = 0; lane < LANES; lane++) {
            const vec *c = (vec *)((real *)(cubics + p->cell[lane] * count) + k);
            value[lane] = NAME(cubic)(c, count / LANES, (vec){0} + p->t[lane], slope + lane);
            slope[lane] *= p->per_step;
        }
        NAME(transpose)(value, 1, values + k, 1);
        NAME(transpose)(slope, 1, slopes + k, 1);
    }
}

/* The same where each cell has one cubic. */
INLINE vec NAME(curve)(const quad *cubics, const Place *p, vec *slope) {
    vec c[4];
    UNROLL for (int k = 0; k < 4; k++) {
        const quad a = cubics[p->cell[k]];
#if LANES == 8
        const quad b = cubics[p->cell[k + 4]];
        c[k] = (vec){a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]};
#else
        c[k] = a;
#endif
    }
    NAME(transpose_fours)(c, c);
    const vec value = NAME(cubic)(c, 1, p->t, slope);
    *slope *= p->per_step;
    return value;
}

/* Each of the correlation's functions, and its slopes along u and v. */
INLINE void NAME(surfaces)(const Splines *table, int spins, long count, Place u, Place v,
                           vec out[3][MOST_FUNCTIONS]) {
    u.cell += 3 & (NAME(to_real)(u.cell) >= table->seam);
    if (spins == 1) {
        v.cell += u.cell * (integer)table->v.cells;
        vec c[8], c_v[8], f_u, unused;
        NAME(curves)(table->correlation, 8, 8, &v, c, c_v);
        UNROLL for (int k = 0; k < 2; k++) {
            out[0][k] = NAME(cubic)(c + 4 * k, 1, u.t, &f_u), out[1][k] = f_u * u.per_step;
            out[2][k] = NAME(cubic)(c_v + 4 * k, 1, u.t, &unused);
        }
        return;
    }
#if LANES == 4
    vec at[2][4], slopes[2][4]; /* the B-splines along u and v */
    UNROLL for (int n = 0; n < 2; n++)
        UNROLL for (int side = 0; side < 2; side++) {
            const Place *p = n ? &v : &u;
            const vec t = side + (1 - 2 * side) * p->t;
            const real per_step = side ? -p->per_step : p->per_step;
            at[n][3 - 3 * side] = t * t * t * (1. / 6);
            at[n][1 + side] = 2. / 3 + t * t * (t / 2 - 1);
            slopes[n][3 - 3 * side] = t * t * (per_step / 2);
            slopes[n][1 + side] = t * (1.5 * t - 2) * per_step;
        }
    const long fours = count / 4, row = ((long)table->v.cells + 3) * fours;
    for (int lane = 0; lane < 4; lane++) {
        const quad *c = table->correlation + u.cell[lane] * row + v.cell[lane] * fours;
        for (long k = 0; k < fours; k++) {
            vec f = {0}, by_u = {0}, by_v = {0};
            UNROLL for (int a = 0; a < 4; a++) {
                vec value = {0}, slope = {0};
                UNROLL for (int b = 0; b < 4; b++) {
                    value += at[1][b][lane] * c[a * row + b * fours + k];
                    slope += slopes[1][b][lane] * c[a * row + b * fours + k];
                }
                f += at[0][a][lane] * value, by_u += slopes[0][a][lane] * value;
                by_v += at[0][a][lane] * slope;
            }
            out[0][4 * k + lane] = f, out[1][4 * k + lane] = by_u, out[2][4 * k + lane] = by_v;
        }
    }
    for (long k = 0; k < count; k += 4)
        UNROLL for (int n = 0; n < 3; n++) NAME(transpose_fours)(out[n] + k, out[n] + k);
#endif
}

/* x, for alpha = (tau - tau_W) / (spin (tau_uniform + least_tau) + eta tau_W). */
INLINE Slopes NAME(localisation)(const Splines *table, const Gas *gas, vec spin) {
    const vec single = gas->single, uniform = gas->uniform, above = gas->above;
    const vec per_sum = 1 / (above + spin * (uniform + table->least_tau) + table->eta * single);
    const vec x = above * per_sum, by_above = (1 - x) * per_sum, by_below = -x * per_sum;
    const vec by_single = table->eta * by_below - by_above;
    return (Slopes){x, (5 * THIRD * spin * uniform * by_below - single * by_single) * gas->per_rho,
                    by_single * gas->per_rho / 8, by_above,
                    by_below * (uniform + table->least_tau)};
}

/* e, from f and its slopes. */
INLINE Slopes NAME(energy_of)(const Splines *table, const Gas *gas, const Slopes *x, vec f, vec f_u,
                              vec f_v, vec f_x) {
    const vec scale = gas->rho * gas->root, by_x = scale * f_x;
    const vec by_sigma = scale * f_v / (table->offset / gas->s2_per_sigma + gas->sigma);
    const vec by_rho =
        gas->root * (4 * THIRD * f + f_u) - 8 * THIRD * by_sigma * gas->sigma * gas->per_rho;
    return (Slopes){scale * f, by_rho + by_x * x->by_rho, by_sigma + by_x * x->by_sigma,
                    by_x * x->by_tau, by_x * x->by_spin};
}

INLINE Slopes NAME(exchange)(const Splines *table, int meta, const Gas *gas, ivec *within) {
    const vec zero = {0};
    const Slopes x = meta ? NAME(localisation)(table, gas, zero + 1) : (Slopes){0};
    const Place at_v = NAME(locate)(&table->exchange_v, gas->v, within);
    const Place at_x = NAME(locate)(&table->x, x.value, within);
    vec f = zero, f_v = zero, f_x = zero;
    if (meta) {
        const long count = table->terms;
        vec e[MOST_TERMS], e_v[MOST_TERMS], w[MOST_TERMS], w_x[MOST_TERMS];
        NAME(curves)(table->exchange, count, count, &at_v, e, e_v);
        NAME(curves)(table->weights, count, count, &at_x, w, w_x);
        for (long k = 1; k < count; k++)
            f += w[k] * e[k], f_v += w[k] * e_v[k], f_x += w_x[k] * e[k];
    } else f = NAME(curve)(table->exchange, &at_v, &f_v);
    return NAME(energy_of)(table, gas, &x, f, zero, f_v, f_x);
}

/* `gas` is the total, and follows the spins' if there are two. Adds each spin's de/drho to v. */
INLINE Slopes NAME(correlation)(const Splines *table, int spins, int meta, const Gas *gas, vec *v,
                                ivec *within) {
    const vec zero = {0}, per_root = gas->root * gas->root * gas->per_rho;
    const long powers = spins == 2 ? table->powers : 1, terms = table->terms;
    const real per_w2 = 2 / (table->widest * table->widest);
    vec spin = zero + 1, w = zero, weight = zero, rise = zero, c[3][MOST_FUNCTIONS];
    if (spins == 2) {
        spin = (gas[-2].uniform + gas[-1].uniform) / (2 * gas->uniform);
        w = (gas[-2].root - gas[-1].root) * per_root;
    }
    const Slopes x = meta ? NAME(localisation)(table, gas, spin) : (Slopes){0};
    const Place at_u = NAME(locate)(&table->u, gas->u, within);
    const Place at_v = NAME(locate)(&table->v, gas->v, within);
    const Place at_x = NAME(locate)(&table->x, x.value, within);
    if (meta) {
        vec weights[LANES], rises[LANES];
        NAME(curves)(table->weights, terms, LANES, &at_x, weights, rises);
        weight = weights[0], rise = rises[0];
    }
    NAME(surfaces)(table, spins, (1 + meta) * powers, at_u, at_v, c);
    const vec y = per_w2 * w * w - 1;
    vec f[3] = {0}, f_y = zero, second = zero;
    for (long k = (1 + meta) * (powers - 1); k >= 0; k -= 1 + meta) {
        f_y = f_y * y + f[0];
        UNROLL for (int n = 0; n < 3; n++) f[n] = f[n] * y + c[n][k] + weight * c[n][k + meta];
        if (meta) second = second * y + c[0][k + 1];
    }
    const Slopes e = NAME(energy_of)(table, gas, &x, f[0], f[1], f[2], rise * second);
    UNROLL for (int s = 0; s < spins; s++) v[s] += e.by_rho;
    UNROLL for (int s = 0; s < 2 * (spins - 1); s++) {
        const Gas *own = gas - 2 + s;
        const vec ratio = own->root * per_root, by_w = 2 * per_w2 * w * f_y * gas->root;
        v[s] += by_w * ((real)(s ? -2 : 2) * ratio * gas->rho * own->per_rho - w) * THIRD;
        v[s] += e.by_spin * (5 * THIRD) * (ratio * ratio - spin) * gas->per_rho;
    }
    return e;
}

#define BOTH(row, apart) ((row)[0][i] + (real)(spins - 1) * (row)[(spins - 1) * apart][i])

/* The fade and the limits are those of xc_points.py. The rows are a meta-GGA's arrays, and e. */
INLINE vec NAME(split_batch)(const Splines *table, int spins, int meta, vec rows[][BATCH],
                             ivec *missing) {
    vec (*density)[BATCH] = rows, (*potential)[BATCH] = rows + spins;
    vec (*g)[BATCH] = rows + 2 * spins, (*tau)[BATCH] = rows + 5 * spins;
    vec fades[BATCH], totals[BATCH], energy = {0};
    const vec zero = {0};
    const int last = 2 * spins - 2;
    Gas gases[BATCH][3];
    for (int i = 0; i < BATCH; i++) { /* in stages, so that the logarithms overlap in time */
        const vec given = BOTH(density, 1);
        const vec total = totals[i] = NAME(select)(given < table->empty, zero + 1, given);
        const vec ratio = table->fade_density / total, least = table->least_spin * total;
        Gas *gas = gases[i];
        fades[i] = 1 / (1 + ratio * ratio * ratio * ratio);
        UNROLL for (int s = 0; s <= last; s++) {
            vec sigma = zero;
            UNROLL for (int a = 0; a < 3; a++) {
                const vec slope = s == 2 ? BOTH(g + a, 3) : (real)spins * g[3 * s + a][i];
                sigma += slope * slope;
            }
            const vec own = NAME(select)(density[s][i] < least, least, density[s][i]);
            gas[s].rho = s == 2 ? (gas[0].rho + gas[1].rho) / 2 : (real)spins * own;
            gas[s].sigma = fades[i] * sigma, gas[s].per_rho = 1 / gas[s].rho;
            gas[s].u = NAME(log)(gas[s].rho);
        }
    }
    for (int s = 0; s <= last; s++) {
        for (int i = 0; i < BATCH; i++) gases[i][s].root = NAME(exp)(gases[i][s].u * THIRD);
        for (int i = 0; i < BATCH; i++) {
            Gas *gas = gases[i] + s;
            const vec per_rho = gas->per_rho;
            gas->s2_per_sigma = table->s2_factor * gas->root * per_rho * per_rho * per_rho;
            gas->uniform = (real)2.871234000188191 * gas->rho * gas->root * gas->root;
            gas->single = gas->sigma * per_rho / 8;
            gas->v = NAME(log)(table->offset + gas->s2_per_sigma * gas->sigma);
        }
    }
    for (int i = 0; i < BATCH; i++) {
        const vec fade = fades[i];
        const ivec empty = BOTH(density, 1) < table->empty;
        Gas *gas = gases[i];
        ivec within = zero == zero;
        vec v[2], excess[2] = {0};
        Slopes own[2];
        UNROLL for (int s = 0; s < spins; s++) {
            const vec above = (real)spins * fade * tau[s][i] - gas[s].single;
            gas[s].above = NAME(select)(above < 0, zero, above) + (1 - fade) * gas[s].uniform;
            excess[s] = gas[s].above + gas[s].single - gas[s].uniform;
            own[s] = NAME(exchange)(table, meta, gas + s, &within);
            v[s] = own[s].by_rho;
        }
        if (spins == 2)
            gas[2].above =
                (gas[0].above + gas[0].single + gas[1].above + gas[1].single) / 2 - gas[2].single;
        const Slopes both = NAME(correlation)(table, spins, meta, gas + last, v, &within);
        const ivec kept = ~within & ~empty, done = within & ~empty;
        vec e = both.value, by_fade = both.by_sigma * gas[last].sigma;
        UNROLL for (int s = 0; s < spins; s++) {
            own[s].by_tau += both.by_tau;
            by_fade += (own[s].by_sigma * gas[s].sigma + own[s].by_tau * excess[s]) / (real)spins;
        }
#define WRITE(out, value, or_else) out = (vec)((done & (ivec)(value)) | (kept & (ivec)(or_else)))
        UNROLL for (int a = 0; a < 3; a++) {
            const vec shared = both.by_sigma * BOTH(g + a, 3);
            UNROLL for (int s = 0; s < spins; s++) {
                vec *slope = &g[3 * s + a][i];
                WRITE(*slope, 2 * fade * (shared + (real)spins * own[s].by_sigma * *slope), *slope);
            }
        }
        UNROLL for (int s = 0; s < spins; s++) {
            const vec by_uniform = 5 * THIRD * own[s].by_tau * gas[s].uniform * gas[s].per_rho;
            v[s] += (1 - fade) * (4 * by_fade / totals[i] + by_uniform);
            e += own[s].value / (real)spins + v[s] * (density[s][i] - gas[s].rho / (real)spins);
            WRITE(potential[s][i], v[s], zero + NAN);
            WRITE(tau[s][i], fade * own[s].by_tau, tau[s][i]);
        }
#undef WRITE
        energy += rows[6 * spins][i] = NAME(select)(done, e, zero), *missing -= kept;
    }
    return energy;
}

/* As xc_from_table, and it also replaces tau by de/dtau. `arrays` holds the addresses of each
   spin's density, then of their potentials, of their three gradients unless it is an LDA, and of
   their taus if it is a meta-GGA. One more, which makes their number odd, gets each point's e.
   Their numbers have `size` bytes. */
double NAME(xc_from_split_table)(const Splines *table, uint64_t size, int64_t spins,
                                 int64_t points, int64_t all, void *const *arrays,
                                 int64_t *missed) {
    const long count = all - all % 2;
    double energy = 0;
    int64_t misses = 0;
#pragma omp parallel for reduction(+ : energy, misses)
    for (long start = 0; start < points; start += LANES * BATCH) {
        const long n = points - start < LANES * BATCH ? points - start : LANES * BATCH;
        vec rows[13][BATCH];
        ivec missing = {0};
        memset(rows, 0, 6 * spins * sizeof rows[0]);
        for (long k = 0; k < count; k++) {
            real *row = (real *)rows[k];
            const float *in = (float *)arrays[k] + start;
            if (size < sizeof *row) for (long p = 0; p < n; p++) row[p] = in[p];
            else memcpy(row, (real *)arrays[k] + start, n * sizeof *row);
        }
        const vec sum = spins == 1 || LANES == 8
                            ? NAME(split_batch)(table, 1, 1, rows, &missing)
                        : count == 12 ? NAME(split_batch)(table, 2, 1, rows, &missing)
                                      : NAME(split_batch)(table, 2, 0, rows, &missing);
        for (int lane = 0; lane < LANES; lane++) energy += sum[lane], misses += missing[lane];
        for (long k = spins; k < all; k++) {
            const real *row = (real *)rows[k < count ? k : 6 * spins];
            float *out = (float *)arrays[k] + start;
            if (size < sizeof *row) for (long p = 0; p < n; p++) out[p] = row[p];
            else memcpy((real *)arrays[k] + start, row, n * sizeof *row);
        }
    }
    *missed = misses;
    return energy;
}
