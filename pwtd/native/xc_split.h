/* A functional with spin, or a meta-GGA, from uniform cubic B-splines of f = e / rho^(4/3), with
   the u and v of xc_table.h. It works in double precision: a scarce spin overflows single.

   Exchange is the mean over spins of a function of twice that spin's density, and its f depends on
   v alone. Correlation's depends on the total's u and v, and on w = (1 + zeta)^(1/3) -
   (1 - zeta)^(1/3). It is smooth in w up to full polarisation, so each of its coefficients is a
   polynomial in y = 2 (w / widest)^2 - 1. A meta-GGA's exchange is a sum of such terms, each with a
   weight that depends on x = alpha / (1 + alpha). Its correlation has one weighted term more. */
#define MOST_FUNCTIONS 36 /* of u and v */
#define BATCH 16          /* vectors */
typedef struct { double start, step, cells; } Axis;
typedef struct {
    Axis exchange_v, u, v, x;
    double offset, s2_factor, fade_density, empty, least_spin, widest, eta, least_tau;
    int64_t seam, terms, powers; /* the first cell in u of the second spline; of exchange; of y */
    /* [term][v], [term, or last the correlation's][x], and [u][v][power, term; padded to fours].
       A spline has 3 more coefficients than cells. */
    const double *exchange, *weights, *correlation;
} SplitTable;

typedef struct { long length; ivec cell; vec at[4], slope[4]; } Place;
typedef struct { vec rho, per_rho, u, root, sigma, s2_per_sigma, v, tau; } Gas;
typedef struct { vec value, by_rho, by_sigma, by_tau, by_spin; } Slopes;

/* The cell of x, its four B-splines there, and their slopes. */
INLINE Place locate(const Axis *axis, vec x, ivec *within) {
    const double per_step = 1 / axis->step;
    const vec at = (x - axis->start) * per_step;
    const ivec inside = (at > -1e-10) & (at < axis->cells - 1e-8);
    const ivec cell = NAME(nearest)(at - (0.5 - 1e-9)) & inside;
    const vec t = at - NAME(to_real)(cell), r = 1 - t, t2 = t * t, r2 = r * r;
    *within &= inside;
    return (Place){axis->cells + 3, cell,
                   {r2 * r * (1. / 6), 2. / 3 + t2 * (t / 2 - 1), 2. / 3 + r2 * (r / 2 - 1),
                    t2 * t * (1. / 6)},
                   {r2 * (-per_step / 2), (1.5 * t2 - 2 * t) * per_step,
                    (2 * r - 1.5 * r2) * per_step, t2 * (per_step / 2)}};
}

INLINE vec curve(const double *splines, long k, const Place *p, vec *slope) {
    const double *spline = splines + k * p->length;
    vec c[4];
    UNROLL for (int lane = 0; lane < 4; lane++) c[lane] = *(const vec *)(spline + p->cell[lane]);
    NAME(transpose)(c, 1, c, 1);
    *slope = c[0] * p->slope[0] + c[1] * p->slope[1] + c[2] * p->slope[2] + c[3] * p->slope[3];
    return c[0] * p->at[0] + c[1] * p->at[1] + c[2] * p->at[2] + c[3] * p->at[3];
}

/* Each of the correlation's functions, and its slopes along u and v. */
INLINE void surfaces(const SplitTable *table, long fours, const Place *u, const Place *v,
                     vec out[3][MOST_FUNCTIONS]) {
    const long row = v->length * fours;
    for (int lane = 0; lane < 4; lane++) {
        const long i = u->cell[lane] + 3 * (u->cell[lane] >= table->seam);
        const vec *c = (const vec *)table->correlation + i * row + v->cell[lane] * fours;
        for (long k = 0; k < fours; k++) {
            vec f = {0}, by_u = {0}, by_v = {0};
            UNROLL for (int a = 0; a < 4; a++) {
                vec value = {0}, slope = {0};
                UNROLL for (int b = 0; b < 4; b++) {
                    value += v->at[b][lane] * c[a * row + b * fours + k];
                    slope += v->slope[b][lane] * c[a * row + b * fours + k];
                }
                f += u->at[a][lane] * value, by_u += u->slope[a][lane] * value;
                by_v += u->at[a][lane] * slope;
            }
            out[0][4 * k + lane] = f, out[1][4 * k + lane] = by_u, out[2][4 * k + lane] = by_v;
        }
    }
    for (long k = 0; k < 4 * fours; k += 4)
        UNROLL for (int n = 0; n < 3; n++) NAME(transpose)(out[n] + k, 1, out[n] + k, 1);
}

INLINE vec uniform_tau(const Gas *g) { return 2.871234000188191 * g->rho * g->root * g->root; }

/* x, for alpha = (tau - tau_W) / (spin (tau_uniform + least_tau) + eta tau_W). */
INLINE Slopes localisation(const SplitTable *table, const Gas *gas, vec spin) {
    const vec single = gas->sigma * gas->per_rho / 8, uniform = uniform_tau(gas);
    const vec above = gas->tau - single;
    const vec per_sum = 1 / (above + spin * (uniform + table->least_tau) + table->eta * single);
    const vec x = above * per_sum, by_above = (1 - x) * per_sum, by_below = -x * per_sum;
    const vec by_single = table->eta * by_below - by_above;
    return (Slopes){x, (5. / 3 * spin * uniform * by_below - single * by_single) * gas->per_rho,
                    by_single * gas->per_rho / 8, by_above,
                    by_below * (uniform + table->least_tau)};
}

/* e, from f and its slopes. */
INLINE Slopes energy_of(const SplitTable *table, const Gas *gas, const Slopes *x, vec f, vec f_u,
                        vec f_v, vec f_x) {
    const vec scale = gas->rho * gas->root, by_x = scale * f_x;
    const vec by_sigma = scale * f_v / (table->offset / gas->s2_per_sigma + gas->sigma);
    const vec by_rho =
        gas->root * (4. / 3 * f + f_u) - 8. / 3 * by_sigma * gas->sigma * gas->per_rho;
    return (Slopes){scale * f, by_rho + by_x * x->by_rho, by_sigma + by_x * x->by_sigma,
                    by_x * x->by_tau, by_x * x->by_spin};
}

INLINE Slopes exchange(const SplitTable *table, int meta, const Gas *gas, ivec *within) {
    const vec zero = {0};
    const Slopes x = meta ? localisation(table, gas, zero + 1) : (Slopes){0};
    const Place at_v = locate(&table->exchange_v, gas->v, within);
    const Place at_x = locate(&table->x, x.value, within);
    vec f = zero, f_v = zero, f_x = zero, slope, weight = zero + 1, rise = zero;
    for (long k = 0; k < (meta ? table->terms : 1); k++) {
        const vec term = curve(table->exchange, k, &at_v, &slope);
        if (meta) weight = curve(table->weights, k, &at_x, &rise);
        f += weight * term, f_v += weight * slope, f_x += rise * term;
    }
    return energy_of(table, gas, &x, f, zero, f_v, f_x);
}

/* `gas` is the total, and follows the spins' if there are two. Adds each spin's de/drho to v. */
INLINE Slopes correlation(const SplitTable *table, int spins, int meta, const Gas *gas, vec *v,
                          ivec *within) {
    const vec zero = {0}, per_root = gas->root * gas->root * gas->per_rho;
    const long powers = spins == 2 ? table->powers : 1;
    const double per_w2 = 2 / (table->widest * table->widest);
    vec spin = zero + 1, w = zero, weight = zero, rise = zero, c[3][MOST_FUNCTIONS];
    if (spins == 2) {
        spin = (uniform_tau(gas - 2) + uniform_tau(gas - 1)) / (2 * uniform_tau(gas));
        w = (gas[-2].root - gas[-1].root) * per_root;
    }
    const Slopes x = meta ? localisation(table, gas, spin) : (Slopes){0};
    const Place at_u = locate(&table->u, gas->u, within), at_v = locate(&table->v, gas->v, within);
    const Place at_x = locate(&table->x, x.value, within);
    if (meta) weight = curve(table->weights, table->terms, &at_x, &rise);
    surfaces(table, ((1 + meta) * powers + 3) / 4, &at_u, &at_v, c);
    const vec y = per_w2 * w * w - 1;
    vec f[3] = {0}, f_y = zero, second = zero;
    for (long k = (1 + meta) * (powers - 1); k >= 0; k -= 1 + meta) {
        f_y = f_y * y + f[0];
        UNROLL for (int n = 0; n < 3; n++) f[n] = f[n] * y + c[n][k] + weight * c[n][k + meta];
        if (meta) second = second * y + c[0][k + 1];
    }
    const Slopes e = energy_of(table, gas, &x, f[0], f[1], f[2], rise * second);
    UNROLL for (int s = 0; s < spins; s++) v[s] += e.by_rho;
    UNROLL for (int s = 0; s < 2 * (spins - 1); s++) {
        const Gas *own = gas - 2 + s;
        const vec ratio = own->root * per_root, by_w = 2 * per_w2 * w * f_y * gas->root;
        v[s] += by_w * ((s ? -2 : 2) * ratio * gas->rho * own->per_rho - w) * (1. / 3);
        v[s] += e.by_spin * (5. / 3) * (ratio * ratio - spin) * gas->per_rho;
    }
    return e;
}

#define BOTH(row, apart) ((row)[0][i] + (spins - 1) * (row)[(spins - 1) * apart][i])

/* The fade and the limits are those of xc_points.py. The rows are a meta-GGA's arrays, and e. */
INLINE vec split_batch(const SplitTable *table, int spins, int meta, vec rows[][BATCH],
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
                const vec slope = s == 2 ? BOTH(g + a, 3) : spins * g[3 * s + a][i];
                sigma += slope * slope;
            }
            gas[s].rho = s == 2 ? (gas[0].rho + gas[1].rho) / 2
                                : spins * NAME(select)(density[s][i] < least, least, density[s][i]);
            gas[s].sigma = fades[i] * sigma, gas[s].per_rho = 1 / gas[s].rho;
            gas[s].u = NAME(log)(gas[s].rho);
        }
    }
    for (int s = 0; s <= last; s++) {
        for (int i = 0; i < BATCH; i++) gases[i][s].root = NAME(exp)(gases[i][s].u * (1. / 3));
        for (int i = 0; i < BATCH; i++) {
            Gas *gas = gases[i] + s;
            const vec per_rho = gas->per_rho;
            gas->s2_per_sigma = table->s2_factor * gas->root * per_rho * per_rho * per_rho;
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
            const vec single = gas[s].sigma * gas[s].per_rho / 8, faded = spins * fade * tau[s][i];
            excess[s] = NAME(select)(faded < single, single, faded) - fade * uniform_tau(gas + s);
            gas[s].tau = uniform_tau(gas + s) + excess[s];
            own[s] = exchange(table, meta, gas + s, &within);
            v[s] = own[s].by_rho;
        }
        if (spins == 2) gas[2].tau = (gas[0].tau + gas[1].tau) / 2;
        const Slopes both = correlation(table, spins, meta, gas + last, v, &within);
        const ivec kept = ~within & ~empty, done = within & ~empty;
        vec e = both.value, by_fade = both.by_sigma * gas[last].sigma;
        UNROLL for (int s = 0; s < spins; s++) {
            own[s].by_tau += both.by_tau;
            by_fade += (own[s].by_sigma * gas[s].sigma + own[s].by_tau * excess[s]) / spins;
        }
#define WRITE(out, value, or_else) out = (vec)((done & (ivec)(value)) | (kept & (ivec)(or_else)))
        UNROLL for (int a = 0; a < 3; a++) {
            const vec shared = both.by_sigma * BOTH(g + a, 3);
            UNROLL for (int s = 0; s < spins; s++) {
                vec *slope = &g[3 * s + a][i];
                WRITE(*slope, 2 * fade * (shared + spins * own[s].by_sigma * *slope), *slope);
            }
        }
        UNROLL for (int s = 0; s < spins; s++) {
            const vec by_uniform = 5. / 3 * own[s].by_tau * uniform_tau(gas + s) * gas[s].per_rho;
            v[s] += (1 - fade) * (4 * by_fade / totals[i] + by_uniform);
            e += own[s].value / spins + v[s] * (density[s][i] - gas[s].rho / spins);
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
   their taus if it is a meta-GGA. One more, which makes their number odd, gets each point's e. */
double NAME(xc_from_split_table)(const SplitTable *table, int64_t single, int64_t spins,
                                 int64_t points, int64_t all, void *const *arrays,
                                 int64_t *missed) {
    const long count = all - all % 2;
    double energy = 0;
    int64_t misses = 0;
#pragma omp parallel for reduction(+ : energy, misses)
    for (long start = 0; start < points; start += 4 * BATCH) {
        const long n = points - start < 4 * BATCH ? points - start : 4 * BATCH;
        vec rows[13][BATCH];
        ivec missing = {0};
        memset(rows, 0, 6 * spins * sizeof rows[0]);
        for (long k = 0; k < count; k++) {
            double *row = (double *)rows[k];
            const float *in = (float *)arrays[k] + start;
            if (single) for (long p = 0; p < n; p++) row[p] = in[p];
            else memcpy(row, (double *)arrays[k] + start, n * sizeof *row);
        }
        const vec sum = spins == 1    ? split_batch(table, 1, 1, rows, &missing)
                        : count == 12 ? split_batch(table, 2, 1, rows, &missing)
                                      : split_batch(table, 2, 0, rows, &missing);
        for (int lane = 0; lane < 4; lane++) energy += sum[lane], misses += missing[lane];
        for (long k = spins; k < all; k++) {
            const double *row = (double *)rows[k < count ? k : 6 * spins];
            float *out = (float *)arrays[k] + start;
            if (single) for (long p = 0; p < n; p++) out[p] = row[p];
            else memcpy((double *)arrays[k] + start, row, n * sizeof *row);
        }
    }
    *missed = misses;
    return energy;
}
