/* Places along the Hilbert curve, by the method of J. Skilling, AIP Conference Proceedings 707 (2004). */

#include <stdint.h>

void hilbert_places(int64_t n, int64_t dimension, int64_t bits, const int64_t *coordinates, int64_t *places) {
  for (int64_t i = 0; i < n; i++) {
    int64_t x[3], place = 0;
    for (int axis = 0; axis < dimension; axis++) x[axis] = coordinates[i * dimension + axis];
    for (int bit = bits - 1; bit >= 0; bit--) {
      int64_t below = ((int64_t)1 << bit) - 1;
      for (int axis = 0; axis < dimension; axis++) { /* reflect or swap, to turn the next finer piece into place */
        int64_t set = -(x[axis] >> bit & 1), swap = (x[0] ^ x[axis]) & below & ~set;
        x[0] ^= (below & set) | swap;
        x[axis] ^= swap;
        place = place << 1 | (set & 1);
      }
    }
    for (int shift = 1; shift < 64; shift *= 2) place ^= place >> shift; /* undo the Gray code */
    places[i] = place;
  }
}
