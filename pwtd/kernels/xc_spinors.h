/* The variables of hamiltonian/xc_spinors.py for a GGA, and the way back from their derivatives.

   `arrays` holds the addresses of n and m's three components, of their twelve gradients and of
   their four potentials. `sides` is [row][sign of t][point], with rows for two spins' densities,
   their six gradients, their two potentials, and the energy. */
#ifndef XC_SPINORS
#define XC_SPINORS
#define SIDE(row, side) sides[(2 * (row) + (side)) * count + p]
#define DOT(a, b) (a[0] * b[0] + a[1] * b[1] + a[2] * b[2])
#define EACH(i) UNROLL for (int i = 0; i < 3; i++)
#endif

INLINE double NAME(spinor_point)(const int back, real *const *arrays, long at, double *sides,
                                 long count, long p, double least, double empty) {
    const double n = arrays[0][at], floor = least * (n > empty ? n : empty), tiny = floor * floor;
    double m[3], grad_n[3], grad_m[3][3], along[3], squares = 0;
    EACH(a) {
        m[a] = arrays[1 + a][at], grad_n[a] = arrays[4 + a][at];
        EACH(x) grad_m[a][x] = arrays[7 + 3 * a + x][at];
    }
    const double s = sqrt(DOT(m, m) + tiny), g = sqrt(DOT(grad_n, grad_n) + tiny), per_g = 1 / g;
    EACH(a) along[a] = DOT(grad_n, grad_m[a]) * per_g, squares += DOT(grad_m[a], grad_m[a]);
    const double t2 = DOT(along, along), t = sqrt(t2 + tiny), r = sqrt(fabs(squares - t2) + tiny);
    if (!back) {
        UNROLL for (int side = 0; side < 2; side++) {
            SIDE(0, side) = (n + s) / 2, SIDE(1, side) = (n - s) / 2;
            SIDE(2 + 3 * side, side) = (g + t) / 2, SIDE(5 - 3 * side, side) = (g - t) / 2;
            SIDE(3, side) = r / 2, SIDE(6, side) = -r / 2, SIDE(4, side) = SIDE(7, side) = 0;
        }
        return 0;
    }
    const double per_s = 1 / s, per_t = 1 / t, c = DOT(m, along) * per_s * per_t;
    double e = 0, e_n = 0, e_s = 0, e_g = 0, e_t = 0, e_r = 0;
    UNROLL for (int side = 0; side < 2; side++) {
        const double sign = 1 - 2 * side, weight = (1 + sign * c) / 2, half = weight / 2;
        e += weight * SIDE(10, side);
        e_n += half * (SIDE(8, side) + SIDE(9, side));
        e_s += half * (SIDE(8, side) - SIDE(9, side));
        e_g += half * (SIDE(2, side) + SIDE(5, side));
        e_t += half * (SIDE(2, side) - SIDE(5, side)) * sign;
        e_r += half * (SIDE(3, side) - SIDE(6, side));
    }
    const double e_c = (SIDE(10, 0) - SIDE(10, 1)) / 2, cross = e_c * per_s * per_t;
    const double of_m = (e_s - e_c * c * per_s) * per_s, of_r = e_r / r;
    const double of_along = (e_t - e_c * c * per_t) * per_t - of_r;
    double by_along[3];
    arrays[16][at] = e_n;
    EACH(a) {
        arrays[17 + a][at] = of_m * m[a] + cross * along[a];
        by_along[a] = (of_along * along[a] + cross * m[a]) * per_g;
    }
    EACH(x) {
        double flux = grad_n[x] * (e_g - DOT(by_along, along)) * per_g;
        EACH(a) {
            flux += by_along[a] * grad_m[a][x];
            arrays[7 + 3 * a + x][at] = of_r * grad_m[a][x] + by_along[a] * grad_n[x];
        }
        arrays[4 + x][at] = flux;
    }
    return e;
}

/* For `count` points from `start` on. Going `back` returns their energy. */
double NAME(spinor_sides)(real *const *given, double least, double empty, int64_t back,
                          int64_t start, int64_t count, double *sides) {
    real *arrays[20];
    memcpy(arrays, given, sizeof arrays);
    double energy = 0;
    if (back) {
#pragma omp parallel for simd reduction(+ : energy) firstprivate(arrays)
        for (long p = 0; p < count; p++)
            energy += NAME(spinor_point)(1, arrays, start + p, sides, count, p, least, empty);
    } else {
#pragma omp parallel for simd firstprivate(arrays)
        for (long p = 0; p < count; p++)
            NAME(spinor_point)(0, arrays, start + p, sides, count, p, least, empty);
    }
    return energy;
}
