/* Moves values between memory and the lanes of vectors. A batch is LANES cells; the last one repeats its last cell. */

typedef struct {
  int64_t cell[LANES];
  int filled;
} Batch;

INLINE Batch load_batch(const int64_t *cells, int64_t first, int64_t end) {
  Batch batch;
  batch.filled = end - first < LANES ? end - first : LANES;
  EACH_LANE batch.cell[lane] = cells[first + (lane < batch.filled ? lane : batch.filled - 1)];
  return batch;
}

/* Entry `offset` of each cell's row of an array. */
INLINE vec load_entry(const Batch *batch, const real *rows, int64_t row_length, int offset) {
  vec value = V(0);
  EACH_LANE value[lane] = rows[batch->cell[lane] * row_length + offset];
  return value;
}

/* One column of an array of (cell, node, column). */
INLINE void load_nodes(const Batch *batch, int n, int n_columns, const real *rows, vec *nodal) {
  for (int j = 0; j < n; j++) nodal[j] = load_entry(batch, rows, n * n_columns, j * n_columns);
}

INLINE void gather(const Batch *batch, int n, const int32_t *dofs, const real *x, vec *restrict nodal) {
  const int32_t *row[LANES];
  EACH_LANE row[lane] = dofs + batch->cell[lane] * n;
  for (int j = 0; j < n; j++) {
    vec value = V(0);
    EACH_LANE value[lane] = x[row[lane][j]];
    nodal[j] = value;
  }
}

INLINE void scatter_add(const Batch *batch, int n, const int32_t *dofs, const vec *nodal, real *restrict y) {
  for (int lane = 0; lane < batch->filled; lane++) {
    const int32_t *row = dofs + batch->cell[lane] * n;
    const real *values = (const real *)nodal + lane;
    _Pragma("GCC unroll 9") for (int j = 0; j < n; j++) y[row[j]] += values[j * LANES];
  }
}

/* Writes n values for each cell, `stride` apart, into consecutive rows of `row_length`. */
INLINE void store_rows(const Batch *batch, int n, const vec *values, int stride, int64_t row_length, real *rows) {
  for (int lane = 0; lane < batch->filled; lane++)
    for (int j = 0; j < n; j++) rows[lane * row_length + j * stride] = ((const real *)values)[j * LANES + lane];
}
