/* An orbital psi and its three momenta q psi together in real space, for meta-GGAs. They are four
   bands of the buffer of fft_sphere.h, and `fields` are five functions on the grid in a row. */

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

/* With the fields v, w and m: psi becomes v psi + w . q psi, and q psi becomes m q psi + w psi.
   The lines come as conjugates. */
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

void NAME(fours_on_slabs)(const SphereTables *t, int64_t task, int64_t slabs, int64_t bands,
                          cvec *buffer, vec *fields, double weight) {
    const long nx = t->x.n, ny = t->y.n, longest = nx > ny ? nx : ny, area = ny * t->row;
    const long apart = slabs * ny * nx;
#pragma omp parallel for schedule(dynamic)
    for (long slab = 0; slab < slabs; slab++) {
        cvec *lines = NAME(work_space)(6 * longest + 4 * area);
        cvec *scratch = lines + 4 * longest, *planes = lines + 6 * longest;
        for (long y = 0; y < 4 * ny; y++) memset(planes + y * t->row + t->columns, 0, sizeof(cvec));
        for (long first = 0; first < bands; first += 4) {
            cvec *sticks = buffer + (slab * t->batch + first) * t->sticks;
            for (long n = 0; n < 4; n++) {
                memset(sticks + (n + 1) * t->sticks - 2, 0, sizeof(cvec));
                for (long c = 0; c < t->columns; c++)
                    NAME(fft)(&t->y, sticks + n * t->sticks, t->stick_from + c * (ny + 1),
                              planes + n * area + c, t->row_to, scratch);
            }
            for (long y = 0; y < ny; y++) {
                cvec *rows = planes + y * t->row;
                vec *here = fields + (slab * ny + y) * nx;
                for (long n = 0; n < 4; n++)
                    NAME(fft)(&t->x, rows + n * area, t->column_from, lines + n * nx, t->x.to,
                              scratch);
                if (task == ADD_DENSITY) {
                    NAME(add_motion)(nx, lines, here, apart, weight);
                    continue;
                }
                NAME(mix_motion)(nx, lines, here, apart);
                for (long n = 0; n < 4; n++)
                    NAME(fft)(&t->x, lines + n * nx, t->x.from, rows + n * area, t->column_to,
                              scratch);
            }
            for (long n = 0; task == MULTIPLY && n < 4; n++)
                for (long c = 0; c < t->columns; c++)
                    NAME(fft)(&t->y, planes + n * area + c, t->row_from, sticks + n * t->sticks,
                              t->stick_to + c * (ny + 1), scratch);
        }
    }
}
