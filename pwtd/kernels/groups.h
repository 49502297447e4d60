/* Several bands of the buffer of fft_sphere.h together in real space: a spinor's two components,
   or for a meta-GGA an orbital psi and its three momenta q psi. `fields` are functions on the grid
   in a row, and the lines come as conjugates. */

/* Adds weight times the density and the three psi* sigma psi. */
INLINE void NAME(add_spin)(long n, const cvec *lines, vec *fields, long apart, real weight) {
    for (long x = 0; x < n; x++) {
        const cvec up = lines[x], down = lines[n + x];
        const vec a = up.re * up.re + up.im * up.im, b = down.re * down.re + down.im * down.im;
        fields[x] += weight * (a + b);
        fields[apart + x] += 2 * weight * (up.re * down.re + up.im * down.im);
        fields[2 * apart + x] += 2 * weight * (up.im * down.re - up.re * down.im);
        fields[3 * apart + x] += weight * (a - b);
    }
}

/* With the fields v and B: psi becomes (v + B . sigma + i damping) psi. `damping` may be NULL. */
INLINE void NAME(mix_spin)(long n, cvec *lines, const vec *fields, long apart, const vec *damping) {
    for (long x = 0; x < n; x++) {
        const cvec up = {lines[x].re, -lines[x].im}, down = {lines[n + x].re, -lines[n + x].im};
        const vec bx = fields[apart + x], by = fields[2 * apart + x], bz = fields[3 * apart + x];
        const vec a = fields[x] + bz, b = fields[x] - bz, g = damping ? damping[x] : (vec){0};
        lines[x].re = a * up.re - g * up.im + bx * down.re + by * down.im;
        lines[x].im = a * up.im + g * up.re + bx * down.im - by * down.re;
        lines[n + x].re = b * down.re - g * down.im + bx * up.re - by * up.im;
        lines[n + x].im = b * down.im + g * down.re + bx * up.im + by * up.re;
    }
}

/* Adds weight times |psi|^2, the three Re(psi* q psi), and |q psi|^2 / 2. */
INLINE void NAME(add_motion)(long n, const cvec *lines, vec *fields, long apart, real weight) {
    for (long x = 0; x < n; x++) {
        const cvec psi = lines[x];
        vec squares = {0};
        fields[x] += weight * (psi.re * psi.re + psi.im * psi.im);
        UNROLL for (int a = 1; a < 4; a++) {
            const cvec q = lines[a * n + x];
            fields[a * apart + x] += weight * (psi.re * q.re + psi.im * q.im);
            squares += q.re * q.re + q.im * q.im;
        }
        fields[4 * apart + x] += weight / 2 * squares;
    }
}

/* With the fields v, w and m: psi becomes v psi + w . q psi, and q psi becomes m q psi + w psi. */
INLINE void NAME(mix_motion)(long n, cvec *lines, const vec *fields, long apart) {
    for (long x = 0; x < n; x++) {
        const cvec psi = lines[x];
        const vec m = fields[4 * apart + x];
        vec re = fields[x] * psi.re, im = fields[x] * psi.im;
        UNROLL for (int a = 1; a < 4; a++) {
            const vec w = fields[a * apart + x];
            cvec *q = lines + a * n + x;
            re += w * q->re, im += w * q->im;
            q->re = m * q->re + w * psi.re, q->im = -(m * q->im + w * psi.im);
        }
        lines[x].re = re, lines[x].im = -im;
    }
}

void NAME(groups_on_slabs)(const SphereTables *t, int64_t task, int64_t slabs, int64_t bands,
                           int64_t group, cvec *buffer, vec *fields, const vec *damping,
                           double weight) {
    const long nx = t->x.n, ny = t->y.n, longest = nx > ny ? nx : ny, area = ny * t->row;
    const long apart = slabs * ny * nx;
#pragma omp parallel for schedule(dynamic)
    for (long slab = 0; slab < slabs; slab++) {
        cvec *lines = NAME(work_space)(6 * longest + group * area);
        cvec *scratch = lines + 4 * longest, *planes = lines + 6 * longest;
        for (long y = 0; y < group * ny; y++)
            memset(planes + y * t->row + t->columns, 0, sizeof(cvec));
        for (long first = 0; first < bands; first += group) {
            cvec *sticks = buffer + (slab * t->batch + first) * t->sticks;
            for (long n = 0; n < group; n++) {
                memset(sticks + (n + 1) * t->sticks - 2, 0, sizeof(cvec));
                for (long c = 0; c < t->columns; c++)
                    NAME(fft)(&t->y, sticks + n * t->sticks, t->stick_from + c * (ny + 1),
                              planes + n * area + c, t->row_to, scratch);
            }
            for (long y = 0; y < ny; y++) {
                cvec *rows = planes + y * t->row;
                const long at = (slab * ny + y) * nx;
                for (long n = 0; n < group; n++)
                    NAME(fft)(&t->x, rows + n * area, t->column_from, lines + n * nx, t->x.to,
                              scratch);
                if (task == ADD_DENSITY) {
                    if (group == 2) NAME(add_spin)(nx, lines, fields + at, apart, weight);
                    else NAME(add_motion)(nx, lines, fields + at, apart, weight);
                    continue;
                }
                if (group == 2)
                    NAME(mix_spin)(nx, lines, fields + at, apart, damping ? damping + at : NULL);
                else NAME(mix_motion)(nx, lines, fields + at, apart);
                for (long n = 0; n < group; n++)
                    NAME(fft)(&t->x, lines + n * nx, t->x.from, rows + n * area, t->column_to,
                              scratch);
            }
            for (long n = 0; task == MULTIPLY && n < group; n++)
                for (long c = 0; c < t->columns; c++)
                    NAME(fft)(&t->y, planes + n * area + c, t->row_from, sticks + n * t->sticks,
                              t->stick_to + c * (ny + 1), scratch);
        }
    }
}
