#include <stdint.h>

/* Copies n rows of `width` values to the given rows of `target`. With `add`, adds them instead, and counts
   them in one more column. */
void place_rows(int64_t n, int64_t width, int64_t add, const int32_t *rows, const double *values, double *target) {
  for (int64_t i = 0; i < n; i++, values += width) {
    double *row = target + rows[i] * (width + add);
    for (int k = 0; k < width; k++) row[k] = add ? row[k] + values[k] : values[k];
    if (add) row[width]++;
  }
}
