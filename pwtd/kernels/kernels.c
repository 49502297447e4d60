/* The compiled loops, built in single and in double precision from the same text. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#ifdef __AVX512F__
#define REGISTER_BYTES 64
#else
#define REGISTER_BYTES 32
#endif

#define NAME(name) name##_f32
#define real float
#define integer int32_t
#define LANES 8
#include "vector.h"
#include "registers.h"
#include "elementwise.h"
#include "fft_line.h"
#include "fft_sphere.h"
#include "fft_points.h"
#include "xc_table.h"
#include "xc_split.h"
#include "rows.h"
#include "forms.h"
#include "pairs.h"
#include "groups.h"
#include "xc_spinors.h"
#include "tape.h"
#include "small_blocks.h"
#undef NAME
#undef real
#undef integer
#undef LANES

#define NAME(name) name##_f64
#define real double
#define integer int64_t
#define LANES 4
#include "vector.h"
#include "registers.h"
#include "elementwise.h"
#include "fft_line.h"
#include "fft_sphere.h"
#include "fft_points.h"
#include "xc_table.h"
#include "xc_split.h"
#include "rows.h"
#include "forms.h"
#include "pairs.h"
#include "groups.h"
#include "xc_spinors.h"
#include "tape.h"
#include "small_blocks.h"
