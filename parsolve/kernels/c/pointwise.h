/* The functions that formulas use, in double precision. A condition is 1 or 0. */

typedef int64_t bits __attribute__((vector_size(VECTOR_BYTES)));

#define LANE_BY_LANE(name) \
  static __attribute__((const, unused)) vec vec_##name(vec a) { \
    for (int lane = 0; lane < LANES; lane++) a[lane] = __builtin_##name(a[lane]); \
    return a; \
  }
LANE_BY_LANE(sin) LANE_BY_LANE(cos) LANE_BY_LANE(tan) LANE_BY_LANE(asin) LANE_BY_LANE(acos) LANE_BY_LANE(atan)
LANE_BY_LANE(sinh) LANE_BY_LANE(cosh) LANE_BY_LANE(tanh) LANE_BY_LANE(exp) LANE_BY_LANE(log) LANE_BY_LANE(erf)

static __attribute__((const, unused)) vec vec_power(vec a, vec b) {
  for (int lane = 0; lane < LANES; lane++) a[lane] = __builtin_pow(a[lane], b[lane]);
  return a;
}

static __attribute__((const, unused)) vec vec_atan2(vec a, vec b) {
  for (int lane = 0; lane < LANES; lane++) a[lane] = __builtin_atan2(a[lane], b[lane]);
  return a;
}

INLINE vec vec_sqrt(vec a) {
#if VECTOR_BYTES == 32
  return __builtin_ia32_sqrtpd256(a);
#else
  EACH_LANE a[lane] = __builtin_sqrt(a[lane]);
  return a;
#endif
}

INLINE vec whole_power(vec base, int exponent) {
  vec product = V(1);
  UNROLLED for (int bit = 0; bit < 7; bit++, base *= base)
    if (exponent >> bit & 1) product *= base;
  return product;
}

/* Choosing by bits keeps a NaN in the other branch out of the result. */
INLINE vec choose(bits mask, vec a, vec b) { return (vec)(((bits)a & mask) | ((bits)b & ~mask)); }
INLINE vec vec_where(vec condition, vec a, vec b) { return choose((bits)(condition != 0), a, b); }
INLINE vec vec_less(vec a, vec b) { return choose((bits)(a < b), V(1), V(0)); }
INLINE vec vec_lessequal(vec a, vec b) { return choose((bits)(a <= b), V(1), V(0)); }
INLINE vec vec_equal(vec a, vec b) { return choose((bits)(a == b), V(1), V(0)); }
INLINE vec vec_absolute(vec a) { return (vec)((bits)a & __INT64_MAX__); }
INLINE vec vec_sign(vec a) { return choose((bits)(a > 0), V(1), choose((bits)(a < 0), V(-1), a)); }

/* Completes a map whose `forward` is set. Cells of either orientation have a positive measure. */
INLINE void finish_map(Map *map, const real *reference_normal) {
  invert(map);
  map->measure = vec_absolute(map->measure);
  if (!reference_normal) return;
  vec squared = V(0);
  EACH_AXIS(i) map->normal[i] = V(0);
  EACH_ENTRY(a, i) map->normal[i] += map->inverse[a][i] * reference_normal[a];
  EACH_AXIS(i) squared += map->normal[i] * map->normal[i];
  vec stretch = vec_sqrt(squared);
  EACH_AXIS(i) map->normal[i] /= stretch;
  map->measure *= stretch;
}

/* Writes a batch's n values where the operator will read them, in either precision. Two batches of doubles
   make one of floats. The values from `first` up to `end` are scaled, and the largest is noted beforehand. */
INLINE void store_batch(int64_t batch, int n, int first, int end, vec *values, real scale, int single, void *stored,
                        real *largest) {
  typedef float half __attribute__((vector_size(VECTOR_BYTES / 2)));
  vec most = V(0);
  for (int k = first; k < end; k++) {
    most = choose((bits)(vec_absolute(values[k]) > most), vec_absolute(values[k]), most);
    values[k] *= scale;
  }
  EACH_LANE if (most[lane] > *largest) *largest = most[lane];
  if (single)
    for (int k = 0; k < n; k++) ((half *)stored)[(batch / 2 * n + k) * 2 + batch % 2] = __builtin_convertvector(values[k], half);
  else
    for (int k = 0; k < n; k++) ((vec *)stored)[batch * n + k] = values[k];
}
