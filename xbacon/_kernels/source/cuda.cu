/* Scoring on a GPU, with one thread for each row. _cuda.py compiles it for each type T and each
 * number of columns P, so that a row lies in registers. The steps of x are counted in values.
 *
 * No thread shares memory with another or waits for it. So the tests can run this same source on
 * the host, one thread after the other.
 */

typedef REAL T;
#define P COLUMNS

#ifndef READ /* the tests count the reads of x */
#define READ(value) (value)
#endif
#define ROW __device__ inline
#define CELL(j) READ(x[i * row_step + (j) * column_step])
/* A loop would make the compiler keep a matrix in each thread, and spill it. So only the kernels
 * whose threads need room, and are therefore few, take several rows each. */
#define OWN_ROW const long long i = THREAD; if (i < n)
#define EACH_ROW for (long long i = THREAD; i < n; i += (long long)gridDim.x * blockDim.x)
#define THREAD ((long long)blockIdx.x * blockDim.x + threadIdx.x)
#define ROWS const T *__restrict__ x, long long n, long long row_step, long long column_step

ROW double dot(const double *a, const double *b, int p) {
    double sum = 0;
    for (int j = 0; j < p; j++) sum += a[j] * b[j];
    return sum;
}

ROW T infinite() {
    volatile T zero = 0;
    return 1 / zero;
}

#include "gaps.h"

/* The length of (x - center - remainder) * scale times an upper triangular matrix.
 *
 * A thread holds up to 64 sums. Beyond that it passes over its row again, which is then in cache.
 */
#define SUMS (P < 64 ? P : 64)
extern "C" __global__ void distances(ROWS, const T *__restrict__ centering,
                                     const T *__restrict__ matrix, T *__restrict__ out) {
    OWN_ROW {
        T total = 0;
        for (int end = P; end > 0; end -= SUMS) {
            T sums[SUMS] = {0};
#if P <= 32
#pragma unroll
#endif
            for (int k = 0; k < end; k++) {
                const T z = (CELL(k) - centering[k] - centering[P + k]) * centering[2 * P + k];
#pragma unroll
                for (int s = 0; s < SUMS; s++)
                    if (end - SUMS + s >= k) sums[s] += z * matrix[k * P + end - SUMS + s];
            }
#pragma unroll
            for (int s = 0; s < SUMS; s++) total += sums[s] * sums[s];
        }
        out[i] = total == total ? sqrt(total) : infinite();
    }
}

/* The same, without a matrix. */
extern "C" __global__ void lengths(ROWS, const T *__restrict__ center, T *__restrict__ out) {
    OWN_ROW {
        T total = 0;
        for (int k = 0; k < P; k++) {
            const T z = CELL(k) - center[k];
            total += z * z;
        }
        out[i] = total == total ? sqrt(total) : infinite();
    }
}

/* The distance of each row's observed cells, times the factor for their number.
 *
 * `room` has a triangle for each thread. A complete row never touches it, and solves nothing.
 */
extern "C" __global__ void marginal_distances(ROWS, const double *__restrict__ standard,
                                              const double *__restrict__ K,
                                              const double *__restrict__ factors, double *room,
                                              T *__restrict__ out) {
    EACH_ROW {
        double z[P], b[P], total = 0;
        int gaps[P], m = 0;
        for (int j = 0; j < P; j++) {
            const double value = CELL(j);
            z[j] = value == value ? (value - standard[j]) * standard[P + j] : 0;
            if (value != value) gaps[m++] = j;
        }
        fill_gaps(K, P, gaps, m, room + THREAD * (P * (P + 1) / 2), b, z);
        for (int j = 0; j < P; j++) total += z[j] * dot(K + j * P, z, P);
        total *= factors[m];
        out[i] = total >= 0 ? (T)sqrt(total) : infinite();
    }
}

/* Each row's greatest scaled deviation. Values beyond `far` count as infinite. */
extern "C" __global__ void worst_cells(ROWS, const double *__restrict__ table,
                                       const double *__restrict__ K, double far, double *room,
                                       T *__restrict__ out) {
    EACH_ROW {
        double z[P], b[P];
        int gaps[P], m = 0;
        for (int j = 0; j < P; j++) {
            const double value = CELL(j) - table[j];
            z[j] = value != value ? 0 : value > far ? far : value < -far ? -far : value;
            if (value != value) gaps[m++] = j;
        }
        double *triangle = room + THREAD * (P * (P + 1) / 2);
        const double worst = worst_cell(K, table, P, gaps, m, triangle, b, z);
        out[i] = m < P && worst <= far / 1e4 ? (T)worst : infinite();
    }
}

/* Each column through its curve, into a transposed block. The rows of `table` are the fields of
 * Transform in _screening/_normal/_transform.py, and four more that Transforms derives from them.
 */
extern "C" __global__ void curves(ROWS, const T *__restrict__ table, T *__restrict__ out) {
    OWN_ROW {
        for (int j = 0; j < P; j++) {
            const T *c = table + j;
            const T origin = c[0], scale = c[P], is_signed = c[2 * P], power = c[3 * P];
            const T low = c[4 * P], top = c[6 * P], level = c[7 * P], spread = c[8 * P];
            const T zero_z = c[9 * P], spike = c[10 * P], spike_z = c[11 * P], width = c[12 * P];
            const T log_knee = c[13 * P], bend = c[14 * P], slopes[] = {c[15 * P], c[16 * P]};
            const T value = CELL(j);
            T z = (value - origin) * scale;
            if (low != top) {
                const T a = is_signed > 0 ? fabs(z) + 1 : z;
                const T inside = a < low ? low : a > top ? top : a;
                const T logs = log(inside), upper = logs < log_knee ? log_knee : logs;
                const T f = expm1(upper * power) / power + (logs - upper) * bend +
                            (a - inside) * (a < inside ? slopes[0] : slopes[1]);
                z = is_signed > 0 && z < 0 ? -f : f;
            }
            z = value == 0 && zero_z == zero_z ? zero_z : (z - level) / spread;
            out[j * n + i] = fabs(value - spike) <= width ? spike_z : z;
        }
    }
}
