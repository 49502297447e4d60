/* Arithmetic on a cvec while it is in registers, where it is a zvec. With AVX-512 one register
   holds its real half and its imaginary half, so every build has the same layout in memory. */
#define zvec NAME(zvec)
#define TIMES(a, c, s) \
    ((__typeof__(a)){(a).re * (c) - (a).im * (s), (a).im * (c) + (a).re * (s)})

#ifdef __AVX512F__
typedef real zvec __attribute__((vector_size(64), aligned(sizeof(real)), may_alias));
#undef EACH_LANE
#if LANES == 8
#define EACH_LANE(x, step) x, x + step, x + 2 * step, x + 3 * step, \
    x + 4 * step, x + 5 * step, x + 6 * step, x + 7 * step
#else
#define EACH_LANE(x, step) x, x + step, x + 2 * step, x + 3 * step
#endif
typedef integer NAME(izvec) __attribute__((vector_size(64)));
#define HALVES(re, im) ((zvec){EACH_LANE((real)(re), 0), EACH_LANE((real)(im), 0)})
#ifdef __clang__
#define SWAPPED(a) __builtin_shufflevector(a, a, EACH_LANE(LANES, 1), EACH_LANE(0, 1))
#else
#define SWAPPED(a) __builtin_shuffle(a, (NAME(izvec)){EACH_LANE(LANES, 1), EACH_LANE(0, 1)})
#endif
#define LOAD(at) (*(const zvec *)(at))
#define STORE(at, a) (*(zvec *)(at) = (a))
#define ADD(a, b) ((a) + (b))
#define SUB(a, b) ((a) - (b))
#define AXPY(s, a, b) ((real)(s) * (a) + (b))
#define MINUS_I(s, a, b) (HALVES(s, -(s)) * SWAPPED(a) + (b))
#define TURN(a, c, s) ((a) * (c) + SWAPPED(a) * (HALVES(-1, 1) * (s)))

#else
typedef cvec zvec;
#define LOAD(at) ((cvec){(at)->re, (at)->im})
#define STORE(at, a) ((at)->re = (a).re, (at)->im = (a).im)
#define ADD(a, b) ((cvec){(a).re + (b).re, (a).im + (b).im})
#define SUB(a, b) ((cvec){(a).re - (b).re, (a).im - (b).im})
#define AXPY(s, a, b) ((cvec){(real)(s) * (a).re + (b).re, (real)(s) * (a).im + (b).im})
#define MINUS_I(s, a, b) ((cvec){(b).re + (real)(s) * (a).im, (b).im - (real)(s) * (a).re})
#define TURN TIMES
#endif
