/* The vector work of Chebyshev smoothing and of Lanczos's method, each step in a single pass over memory. */

#pragma GCC optimize("O3")

/* x = step = gain D^-1 b: the first step from zero. */
void first_step(int64_t n, double gain, const real *restrict inverse, const real *restrict b, real *restrict step,
                real *restrict x) {
  for (int64_t i = 0; i < n; i++) x[i] = step[i] = (real)gain * inverse[i] * b[i];
}

/* step = momentum step + gain D^-1 (b - product), x += step; and clears the product for the next. */
void next_step(int64_t n, double momentum, double gain, const real *restrict inverse, const real *restrict b,
               real *restrict product, real *restrict step, real *restrict x) {
  for (int64_t i = 0; i < n; i++) {
    real change = (real)gain * inverse[i] * (b[i] - product[i]);
    if (momentum) change += (real)momentum * step[i];
    step[i] = change, x[i] += change, product[i] = 0;
  }
}

enum { STRIP = 64 }; /* independent partial sums, which vectorise without reordering any one of them */

#define SUM_OVER(n, term) \
  real partial[STRIP] = {0}; \
  double sum = 0; \
  int64_t start = 0; \
  for (; start + STRIP <= n; start += STRIP) \
    for (int64_t k = 0, i = start; k < STRIP; k++, i++) partial[k] += term; \
  for (int64_t i = start; i < n; i++) sum += term; \
  for (int k = 0; k < STRIP; k++) sum += partial[k]; \
  return sum;

double dot(int64_t n, const real *restrict a, const real *restrict b) { SUM_OVER(n, a[i] * b[i]) }

/* r -= length product, and clears the product. Returns r D^-1 r. */
double descend(int64_t n, double length, const real *restrict inverse, real *restrict product, real *restrict r) {
  SUM_OVER(n, (r[i] -= (real)length * product[i], product[i] = 0, r[i] * inverse[i] * r[i]))
}

/* direction = D^-1 r + memory direction. */
void turn(int64_t n, double memory, const real *restrict inverse, const real *restrict r, real *restrict direction) {
  for (int64_t i = 0; i < n; i++) direction[i] = inverse[i] * r[i] + (real)memory * direction[i];
}

void scale_from_double(int64_t n, double factor, const double *restrict from, real *restrict to) {
  for (int64_t i = 0; i < n; i++) to[i] = factor * from[i];
}

void scale_to_double(int64_t n, double factor, const real *restrict from, double *restrict to) {
  for (int64_t i = 0; i < n; i++) to[i] = factor * from[i];
}
