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
enum { GHOSTS = 6, HALF = 0, NODE = 1, LONGEST = 1 << 16 };
static const REAL WEIGHTS[4][4] = {{1}, {9. / 8, -1. / 24}, {75. / 64, -25. / 384, 3. / 640},
                                   {1225. / 1024, -245. / 3072, 49. / 5120, -5. / 7168}};
static REAL a[3][2][LONGEST], b[3][2][LONGEST], inverse_kappa[3][2][LONGEST], w[3][4];
static long length[3], ghosts[3], stride[3];

/* Along axis x: out -= factor * (d/kappa + psi), with d the derivative just after each entry. */
static void update(REAL *restrict out, const REAL *restrict in, const REAL *restrict factor,
                   REAL *restrict psi, int x, int on) {
  const REAL *A = a[x][on] + GHOSTS, *B = b[x][on] + GHOSTS, *K = inverse_kappa[x][on] + GHOSTS;
  long s = stride[x];
  for (long z = -1; z < length[0]; z++)
    for (long y = 0; y < length[1]; y++) {
      long row = (z + GHOSTS) * stride[0] + (y + ghosts[1]) * stride[1] + GHOSTS, j = x ? y : z;
      REAL d[length[2]];
      for (long m = 0, i = row; m < length[2]; m++, i++)
        d[m] = w[x][0] * (in[i + s] - in[i]) + w[x][1] * (in[i + 2 * s] - in[i - s]) +
               w[x][2] * (in[i + 3 * s] - in[i - 2 * s]) + w[x][3] * (in[i + 4 * s] - in[i - 3 * s]);
      if (x == 2)
        for (long m = 0, i = row; m < length[2]; m++, i++)
          psi[i] = B[m] * psi[i] + A[m] * d[m], d[m] = d[m] * K[m] + psi[i];
      else if (A[j])
        for (long m = 0, i = row; m < length[2]; m++, i++)
          psi[i] = B[j] * psi[i] + A[j] * d[m], d[m] = d[m] * K[j] + psi[i];
      for (long m = 0, i = row; m < length[2]; m++, i++) out[i] -= factor[i] * d[m];
    }
}

int main(int count, char **word) {
  FILE *file = count == 15 ? fopen(word[1], "r") : NULL;
  if (!file) return fputs("See the usage at the top of leapfrog.c\n", stderr), 2;
  int wall = !strcmp(word[3], "dirichlet") - !strcmp(word[3], "neumann"), every = atoi(word[4]);
  double step = atof(word[5]), place, given[3], value;
  long n[3], start[3] = {0}, size = 1, source = 0, index;
  for (int x = 0; x < 3; x++) {
    length[x] = n[x] = atol(word[6 + x]);
    for (int k = 0; k < 4; k++) w[x][k] = WEIGHTS[atoi(word[2]) / 2 - 1][k] / atof(word[9 + x]);
    for (long j = 0; j < LONGEST; j++) inverse_kappa[x][HALF][j] = inverse_kappa[x][NODE][j] = 1;
  }

  char line[400], part[9], grid[9]; /* Only the rows of whole axes are used: part is z, y or x. */
  while (fgets(line, sizeof line, file))
    if (sscanf(line, "%8[^,],%8[^,],%ld,%lf,%lf,%lf,%lf", part, grid, &index, &place, given,
               given + 1, given + 2) == 7 && !part[1] && GHOSTS + index < LONGEST) {
      int x = 'z' - part[0], on = strcmp(grid, "half") ? NODE : HALF;
      a[x][on][GHOSTS + index] = given[0], b[x][on][GHOSTS + index] = given[1];
      inverse_kappa[x][on][GHOSTS + index] = 1 / given[2];
      start[x] = index - (long)floor(place), length[x] = index + 1;
    }
  for (int x = 2; x >= 0; x--) {
    ghosts[x] = n[x] > 1 ? GHOSTS : 0, stride[x] = size, size *= length[x] + 2 * ghosts[x];
    source += (ghosts[x] + start[x] + atol(word[12 + x])) * stride[x];
  }
  long nodes = n[0] * n[1] * n[2], top = GHOSTS * stride[0];
  double *model = malloc(2 * nodes * sizeof *model), *rho = calloc(size, sizeof *rho);
  if (fread(model, sizeof *model, 2 * nodes, stdin) != (size_t)(2 * nodes)) return 2;
  REAL *p = calloc(14 * size, sizeof *p), *modulus = p + size, *v[3], *buoyancy[3], *psi[3][2];
  for (int x = 0; x < 3; x++) {
    v[x] = p + (2 + 4 * x) * size, buoyancy[x] = v[x] + size;
    psi[x][HALF] = v[x] + 2 * size, psi[x][NODE] = v[x] + 3 * size;
  }
  for (long i = 0; i < size; i++) { /* A layer has the material of the nearest node. */
    long nearest = 0, inside = 1;
    for (int x = 0; x < 3; x++) {
      long j = i / stride[x] % (length[x] + 2 * ghosts[x]) - ghosts[x], m = j - start[x];
      int held = j >= 0 && j < length[x];
      nearest = nearest * n[x] + (m < 0 ? 0 : m >= n[x] ? n[x] - 1 : m), inside &= held;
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
      if (n[x] > 1) update(v[x], p, buoyancy[x], psi[x][HALF], x, HALF);
    for (int k = 0; wall && k < 3; k++)
      for (long i = top; i < top + stride[0]; i++)
        v[0][i - (k + 2) * stride[0]] = wall * v[0][i + (k - (wall > 0)) * stride[0]];
    for (int x = 0; x < 3; x++)
      if (n[x] > 1) update(p, v[x] - stride[x], modulus, psi[x][NODE], x, NODE);
    p[source] += modulus[source] * value;
    for (long row = 0; time % every == 0 && row < n[0] * n[1]; row++)
      fwrite(p + (ghosts[0] + start[0] + row / n[1]) * stride[0] + ghosts[2] + start[2] +
                 (ghosts[1] + start[1] + row % n[1]) * stride[1], sizeof *p, n[2], stdout);
  }
  return 0;
}
