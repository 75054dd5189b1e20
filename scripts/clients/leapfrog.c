/* Acoustic waves in 2-D or 3-D, with the layers that `rkfd grid out.h5 -o layers.csv` exports.
 *
 *   cc -O3 leapfrog.c -o leapfrog -lm          (-DREAL=float for single precision)
 *   leapfrog layers.csv ORDER TOP EVERY STEP NZ NY NX HZ HY HX SZ SY SX < input > field
 *
 * The input is doubles: the velocity, the density, and then the wavelet. The output is the pressure
 * on the model after every EVERY steps. In 2-D, NY is 1. TOP is open, dirichlet or neumann.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifndef REAL
#define REAL double
#endif
enum { GHOSTS = 5, HALF = 0, NODE = 1, LONGEST = 1 << 16 };
static const REAL WEIGHTS[4][4] = {{1}, {9. / 8, -1. / 24}, {75. / 64, -25. / 384, 3. / 640},
                                   {1225. / 1024, -245. / 3072, 49. / 5120, -5. / 7168}};
static struct { double a, b, kappa; } given[3][2][LONGEST];
typedef struct { REAL *a, *b, *inverse_kappa, *psi; } Stretch;

/* out -= factor * (d/kappa + psi), where d is the derivative at the half node after each entry. */
static void update(REAL *restrict out, const REAL *in, const REAL *factor, Stretch s, long stride,
                   const REAL *w, REAL h, long first, long last) {
  REAL *restrict psi = s.psi;
  for (long i = first; i < last; i++) {
    REAL d = 0;
    for (int k = 0; k < 4; k++) d += w[k] * (in[i + (k + 1) * stride] - in[i - k * stride]);
    d /= h;
    psi[i] = s.b[i] * psi[i] + s.a[i] * d;
    out[i] -= factor[i] * (d * s.inverse_kappa[i] + psi[i]);
  }
}

int main(int count, char **word) {
  FILE *file = count == 15 ? fopen(word[1], "r") : NULL;
  if (!file) return fputs("See the usage at the top of leapfrog.c\n", stderr), 2;
  const REAL *w = WEIGHTS[atoi(word[2]) / 2 - 1];
  int wall = !strcmp(word[3], "dirichlet") - !strcmp(word[3], "neumann"), every = atoi(word[4]);
  double step = atof(word[5]), h[3], place, a, b, kappa, value;
  long n[3], start[3] = {0}, length[3], ghosts[3], stride[3], size = 1, source = 0, index;
  for (int x = 0; x < 3; x++) length[x] = n[x] = atol(word[6 + x]), h[x] = atof(word[9 + x]);

  char line[400], part[9], grid[9]; /* Only the rows of whole axes are used: part is z, y or x. */
  while (fgets(line, sizeof line, file))
    if (sscanf(line, "%8[^,],%8[^,],%ld,%lf,%lf,%lf,%lf", part, grid, &index, &place, &a, &b,
               &kappa) == 7 && !part[1] && index < LONGEST) {
      int x = 'z' - part[0], on = strcmp(grid, "half") ? NODE : HALF;
      given[x][on][index].a = a, given[x][on][index].b = b, given[x][on][index].kappa = kappa;
      start[x] = index - (long)floor(place), length[x] = index + 1;
    }
  for (int x = 2; x >= 0; x--) {
    ghosts[x] = n[x] > 1 ? GHOSTS : 0, stride[x] = size, size *= length[x] + 2 * ghosts[x];
    source += (ghosts[x] + start[x] + atol(word[12 + x])) * stride[x];
  }
  long nodes = n[0] * n[1] * n[2], top = GHOSTS * stride[0];
  double *model = malloc(2 * nodes * sizeof *model), *rho = calloc(size, sizeof *rho);
  if (fread(model, sizeof *model, 2 * nodes, stdin) != (size_t)(2 * nodes)) return 2;
  REAL *all = calloc(32 * size, sizeof *all), *p = all, *modulus = all + size, *v[3], *buoyancy[3];
  Stretch s[3][2];
  for (int x = 0; x < 3; x++) {
    REAL *own = all + (2 + 10 * x) * size;
    v[x] = own, buoyancy[x] = own + size;
    for (int on = 0; on < 2; on++, own += 4 * size)
      s[x][on] = (Stretch){own + 2 * size, own + 3 * size, own + 4 * size, own + 5 * size};
  }
  for (long i = 0; i < size; i++) { /* A layer has the material of the nearest node. */
    long nearest = 0, inside = 1;
    for (int x = 0; x < 3; x++) {
      long j = i / stride[x] % (length[x] + 2 * ghosts[x]) - ghosts[x], m = j - start[x];
      int held = j >= 0 && j < length[x];
      nearest = nearest * n[x] + (m < 0 ? 0 : m >= n[x] ? n[x] - 1 : m), inside &= held;
      for (int on = 0; on < 2; on++) {
        int has = held && given[x][on][j].kappa;
        s[x][on].a[i] = has ? given[x][on][j].a : 0, s[x][on].b[i] = has ? given[x][on][j].b : 0;
        s[x][on].inverse_kappa[i] = has ? 1 / given[x][on][j].kappa : 1;
      }
    }
    rho[i] = inside * model[nodes + nearest];
    modulus[i] = step * rho[i] * model[nearest] * model[nearest];
  }
  for (int x = 0; x < 3; x++)
    for (long i = top; i < size - top; i++)
      if (rho[i] && rho[i + stride[x]]) buoyancy[x][i] = 2 * step / (rho[i] + rho[i + stride[x]]);
  for (long i = top; wall > 0 && i < top + stride[0]; i++) /* p = 0 one step above the model */
    buoyancy[0][i - stride[0]] = rho[i] ? step / rho[i] : 0;

  for (long time = 1; fread(&value, sizeof value, 1, stdin); time++) {
    for (int k = 0; wall && k < 3; k++) /* A wall is a mirror. */
      for (long i = top; i < top + stride[0]; i++)
        p[i - (k + 1 + (wall > 0)) * stride[0]] = -wall * p[i + k * stride[0]];
    for (int x = 0; x < 3; x++)
      if (n[x] > 1)
        update(v[x], p, buoyancy[x], s[x][HALF], stride[x], w, h[x], top - stride[0], size - top);
    for (int k = 0; wall && k < 3; k++)
      for (long i = top; i < top + stride[0]; i++)
        v[0][i - (k + 2) * stride[0]] = wall * v[0][i + (k - (wall > 0)) * stride[0]];
    for (int x = 0; x < 3; x++)
      if (n[x] > 1)
        update(p, v[x] - stride[x], modulus, s[x][NODE], stride[x], w, h[x], top, size - top);
    p[source] += modulus[source] * value;
    for (long row = 0; time % every == 0 && row < n[0] * n[1]; row++)
      fwrite(p + (ghosts[0] + start[0] + row / n[1]) * stride[0] + ghosts[2] + start[2] +
                 (ghosts[1] + start[1] + row % n[1]) * stride[1], sizeof *p, n[2], stdout);
  }
  return 0;
}
