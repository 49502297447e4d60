/* A meta-GGA as sum_k w_k(alpha) e_k(rho, sigma), where each e_k has a table of xc_table.h.
   `cubics` is [cell][power, rising][k, padded to 4], on even cells in alpha / (1 + alpha).
   It works as xc_from_table does, and also replaces tau by de/dtau. */
double NAME(meta_from_tables)(const XcTable *tables, const quad *cubics, int64_t cells,
                              double given_eta, int64_t vectors, const vec *density, vec *potential,
                              vec *tau, vec *gx, vec *gy, vec *gz) {
    const real uniform = 2.871234000188191, eta = given_eta, fade_density = tables->fade_density;
    const vec zero = {0}, floor = NAME(exp)(zero + (real)tables->u_start);
    double energy = 0;
#pragma omp parallel for reduction(+ : energy)
    for (long start = 0; start < vectors; start += CHUNK) {
        const long count = vectors - start < CHUNK ? vectors - start : CHUNK;
        vec e[3][CHUNK], v[3][CHUNK], flux[3][CHUNK], slope[CHUNK], none[CHUNK] = {0}, sum = zero;
        for (long i = 0, j = start; i < count; i++, j++) {
            const vec sigma = gx[j] * gx[j] + gy[j] * gy[j] + gz[j] * gz[j] + (real)1e-34;
            slope[i] = flux[0][i] = flux[1][i] = flux[2][i] = NAME(exp)(NAME(log)(sigma) / 2);
        }
        for (int k = 0; k < 3; k++)
            NAME(xc_from_table)(tables + k, count, density + start, flux[k], none, none, v[k], e[k],
                                &(int64_t){0});
        for (long i = 0, j = start; i < count; i++, j++) {
            const vec rho = NAME(select)(density[j] < floor, floor, density[j]);
            const vec ratio = fade_density / rho, fade = 1 / (1 + ratio * ratio * ratio * ratio);
            const vec per_uniform = fade / uniform * NAME(exp)(NAME(log)(rho) * (real)(-5.0 / 3));
            const vec single = per_uniform * slope[i] * slope[i] / (8 * rho);
            const vec own = per_uniform * tau[j], whole = NAME(select)(own > single, own, single);
            const vec divisor = 1 + eta * single, alpha = (1 - fade + (whole - single)) / divisor;
            const vec place = (real)cells * alpha / (1 + alpha);
            vec w[3], rise[3];
            for (int lane = 0; lane < LANES; lane++) {
                const long cell = place[lane] < cells - 2 ? (long)place[lane] : cells - 2;
                const real x = place[lane] - cell;
                const quad *c = cubics + 4 * cell, value = ((c[3] * x + c[2]) * x + c[1]) * x + c[0];
                const quad change = (3 * c[3] * x + 2 * c[2]) * x + c[1];
                UNROLL for (int k = 0; k < 3; k++) w[k][lane] = value[k], rise[k][lane] = change[k];
            }
#define WEIGHED(a, b) (a[0] * b[0][i] + a[1] * b[1][i] + a[2] * b[2][i])
            const vec by_whole = WEIGHED(rise, e) * (real)cells / ((1 + alpha) * (1 + alpha) * divisor);
            const vec by_single = -by_whole * (1 + eta * alpha), fading = 4 * (1 - fade);
            const vec by_log = by_whole * (whole * (fading - (real)(5.0 / 3)) - fade * fading) +
                               by_single * single * (fading - (real)(8.0 / 3));
            const ivec within = v[0][i] == v[0][i]; /* beyond the tables it is NaN */
            const vec factor = NAME(select)(
                within, WEIGHED(w, flux) / slope[i] + by_single * per_uniform / (4 * rho), zero + 1);
            potential[j] = WEIGHED(w, v) + by_log / rho;
            tau[j] = NAME(select)(within, by_whole * per_uniform, tau[j]);
            gx[j] *= factor, gy[j] *= factor, gz[j] *= factor;
            sum += NAME(select)(within, WEIGHED(w, e), zero);
#undef WEIGHED
        }
        for (int lane = 0; lane < LANES; lane++) energy += sum[lane];
    }
    return energy;
}
