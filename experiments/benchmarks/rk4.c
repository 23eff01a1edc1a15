/* Classical Runge-Kutta for many SEIR epidemics: blocks that the compiler vectorises, spread over threads by OpenMP. */

#define LANES 32

typedef struct { double S[LANES], E[LANES], I[LANES], R[LANES]; } Block;

static void cross(Block *restrict y, const double *restrict contact, const double *restrict days, int steps,
                  double latent, double removal) {
    double a[LANES], b[LANES], c[LANES]; /* the rates over half a step */
    for (int j = 0; j < LANES; j++) {
        double half = days[j] / steps / 2;
        a[j] = contact[j] * half, b[j] = latent * half, c[j] = removal * half;
    }
    for (int step = 0; step < steps; step++) {
#pragma omp simd
        for (int j = 0; j < LANES; j++) {
            double S = y->S[j], E = y->E[j], I = y->I[j];
            double x1 = a[j] * S * I, y1 = b[j] * E, z1 = c[j] * I;
            double I2 = I + y1 - z1;
            double x2 = a[j] * (S - x1) * I2, y2 = b[j] * (E + x1 - y1), z2 = c[j] * I2;
            double I3 = I + y2 - z2;
            double x3 = a[j] * (S - x2) * I3, y3 = b[j] * (E + x2 - y2), z3 = c[j] * I3;
            double I4 = I + 2 * (y3 - z3);
            double x4 = a[j] * (S - 2 * x3) * I4, y4 = b[j] * (E + 2 * (x3 - y3)), z4 = c[j] * I4;
            double infected = (x1 + x4 + 2 * (x2 + x3)) * (1.0 / 3);
            double onsets = (y1 + y4 + 2 * (y2 + y3)) * (1.0 / 3);
            double removed = (z1 + z4 + 2 * (z2 + z3)) * (1.0 / 3);
            y->S[j] = S - infected, y->E[j] = E + infected - onsets, y->I[j] = I + onsets - removed;
            y->R[j] += removed;
        }
    }
}

/* R on day `days` of each epidemic, from one exposed person, with `before` steps up to T and `after` steps from it. */
void sweep(long count, const double *growth, const double *T, const double *q, double population, double latent,
           double removal, double days, int before, int after, double *R) {
#pragma omp parallel for schedule(dynamic, 64)
    for (long first = 0; first < count; first += LANES) {
        Block y;
        double early[LANES], late[LANES], until[LANES], rest[LANES];
        for (int j = 0; j < LANES; j++) {
            long i = first + j < count ? first + j : count - 1;
            y.S[j] = population - 1, y.E[j] = 1, y.I[j] = y.R[j] = 0;
            early[j] = (1 + growth[i] / latent) * (removal + growth[i]) / population, late[j] = early[j] / q[i];
            until[j] = T[i], rest[j] = days - T[i];
        }
        cross(&y, early, until, before, latent, removal);
        cross(&y, late, rest, after, latent, removal);
        for (int j = 0; j < LANES && first + j < count; j++) R[first + j] = y.R[j];
    }
}
