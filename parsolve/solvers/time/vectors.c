#pragma GCC optimize("O3")

#include <stdint.h>

/* result = vector + length rate, in one pass. `result` may be `rate`. */
void move(int64_t n, const double *vector, double length, const double *rate, double *result) {
#pragma GCC ivdep
  for (int64_t i = 0; i < n; i++) result[i] = vector[i] + length * rate[i];
}
