/* Kernels that keep each row together: moments, and rows with gaps. */

/* Row i. What follows it, up to a whole vector, is of no meaning. */
INLINE void NAME(read_row)(const Table *x, const Centering *c, Size i, REAL *z) {
    const char *row = x->data + i * x->row_step;
    if (i >= c->whole) {
        for (Size j = 0; j < x->p; j++) z[j] = NAME(one)(x, c, i, j);
    } else if (x->bytes == 4) {
        for (Size j = 0; j < x->p; j += LANES) AT(z + j) = NAME(load)(row + j * 4, 4, c, j, 0);
    } else {
        for (Size j = 0; j < x->p; j += LANES) AT(z + j) = NAME(load)(row + j * 8, 8, c, j, 0);
    }
    for (Size j = 0; c->refined && j < x->p; j += LANES)
        AT(z + j) = (AT(z + j) - AT(c->remainder + j)) * AT(c->scale + j);
}

/* The chosen rows, `width` apart. Short rows of the usual kind have a shorter loop. */
INLINE void NAME(read_rows)(const Table *x, const Centering *c, const Size *chosen, Size size,
                            Size width, REAL *t) {
    const int usual = size && chosen[size - 1] < c->whole && !c->refined;
    if (usual && x->p <= 2 * LANES && x->bytes == sizeof(REAL)) {
        const Vector left = AT(c->center), right = AT(c->center + LANES);
        for (Size r = 0; r < size; r++) {
            const char *at = x->data + chosen[r] * x->row_step;
            __builtin_prefetch(at + TILE * x->row_step, 0, 2);
            AT(t + r * width) = AT(at) - left;
            if (x->p > LANES) AT(t + r * width + LANES) = AT(at + WIDTH) - right;
        }
        return;
    }
    for (Size r = 0; r < size; r++) {
        const char *ahead = x->data + chosen[MIN(r + 8, size - 1)] * x->row_step;
        for (Size j = 0; c->whole > 0 && j < x->p * x->bytes; j += 64)
            __builtin_prefetch(ahead + j);
        NAME(read_row)(x, c, chosen[r], t + r * width);
    }
}

/* List the rows that are in one mask and not in another, from `*next` on, until there are TILE or
 * more, or the table ends. */
INLINE Size NAME(choose)(const unsigned char *mask, const unsigned char *except, Size n, Size *next,
                         Size *chosen) {
    Size size = 0, i = *next;
    for (; size < TILE && i < n; i += TILE) {
        uint64_t bits = mask_bits(mask, i, n) & ~(except ? mask_bits(except, i, n) : 0);
        for (; bits; bits &= bits - 1) chosen[size++] = i + __builtin_ctzll(bits);
    }
    *next = i;
    return size;
}

/* A tile times an upper triangular matrix, in place: no column needs those after it. */
INLINE void NAME(multiply)(REAL *t, Size size, Size q, Size width, const REAL *matrix) {
    for (Size j = (q - 1) / LANES * LANES; j >= 0; j -= LANES)
        for (REAL *z = t; z < t + size * width; z += 8 * width) {
            Vector sums[8] = {{0}};
            for (Size k = 0; k < MIN(q, j + LANES); k++)
                EACH(r, 8) sums[r] += AT(matrix + k * width + j) * z[r * width + k];
            EACH(r, 8) AT(z + r * width + j) = sums[r];
        }
}

/* Add a tile's products of `height` columns from i on, and of so many vectors from column j on. */
INLINE void NAME(add_products)(const REAL *t, Size size, Size width, Size i, int height, Size j,
                               int vectors, double *total) {
    Vector sums[PANEL][2] = {{{0}}};
    for (const REAL *z = t; z < t + size * width; z += width)
        EACH(s, height) EACH(h, vectors) sums[s][h] += AT(z + j + h * LANES) * z[i + s];
    EACH(s, height) EACH(h, vectors)
        ((Wide *)(total + (i + s) * width + j))[h] += __builtin_convertvector(sums[s][h], Wide);
}

/* The same, for all columns up to the diagonal. */
INLINE void NAME(add_panel)(const REAL *t, Size size, Size width, Size i, int height,
                            double *total) {
    Size j = 0;
    for (; j + LANES < i + height; j += 2 * LANES)
        NAME(add_products)(t, size, width, i, height, j, 2, total);
    if (j < i + height) NAME(add_products)(t, size, width, i, height, j, 1, total);
}

#if IN_DOUBLE
#define dot NAME(dot)
#define forward NAME(forward)
#define factor_gaps NAME(factor_gaps)
#define fill_gaps NAME(fill_gaps)
#define worst_cell NAME(worst_cell)

INLINE double dot(const double *a, const double *b, int p) {
    static const int64_t last[16] = {0, 0, 0, 0, 0, 0, 0, 0, -1, -1, -1, -1, -1, -1, -1, -1};
    if (p < LANES) {
        double total = 0;
        for (int j = 0; j < p; j++) total += a[j] * b[j];
        return total;
    }
    /* The columns beyond the whole vectors are the last lanes of one that ends with the row. */
    const Vector tail = AT(a + p - LANES) * AT(b + p - LANES);
    Vector sums = (Vector)((Mask)tail & *(Mask *)(last + 8 - LANES + p % LANES));
    for (int j = 0; j + LANES <= p; j += LANES) sums += AT(a + j) * AT(b + j);
    EACH(step, __builtin_ctz(LANES)) {
        const int half = LANES >> (step + 1);
        EACH(lane, half) sums[lane] += sums[lane + half];
    }
    return sums[0];
}

#pragma push_macro("ROW")
#undef ROW
#define ROW TARGET static inline __attribute__((always_inline))
#include "gaps.h"
#pragma pop_macro("ROW")

/* Put 0 in the gaps of a padded row, and list them. */
INLINE int NAME(find_gaps)(double *z, Size p, int *gaps) {
    int m = 0;
    for (Size first = 0; first < p; first += TILE) {
        uint64_t bits = 0;
        for (Size j = first; j < MIN(p, first + TILE); j += LANES) {
            const Mask seen = AT(z + j) == AT(z + j);
            AT(z + j) = (Vector)((Mask)AT(z + j) & seen);
            bits |= NAME(bits)(~seen) << (j - first);
        }
        bits &= mask_bits(NULL, first, p);
        for (; bits; bits &= bits - 1) gaps[m++] = first + __builtin_ctzll(bits);
    }
    return m;
}

/* Add w times the covariance of the gaps to the lower triangle. L becomes its own inverse. */
INLINE void NAME(add_uncertainty)(double *L, const int *gaps, int m, double w, Size width,
                                  double *total) {
    for (int a = 0; a < m; a++) {
        double *row = L + a * (a + 1) / 2;
        for (int c = 0; c < a; c++) {
            double sum = 0;
            for (int k = c; k < a; k++) sum += row[k] * L[k * (k + 1) / 2 + c];
            row[c] = -sum * row[a];
        }
        for (int c = 0; c <= a; c++)
            for (int k = c; k <= a; k++) total[gaps[k] * width + gaps[c]] += w * row[c] * row[k];
    }
}

#define SWEPT 7 /* gaps, from which whole vectors pay */

/* The lower triangle of A, whose rows are `step` apart, becomes that of minus its inverse.
 * Beaton's sweep is applied to four pivots at a time. v is room for eight rows. */
INLINE void NAME(sweep)(double *A, int m, Size step, double *v) {
    double *u = v + 4 * step;
    for (int k = 0; k < m; k += 4) { /* m is a multiple of 4 */
        EACH(s, 4) {
            memcpy(v + s * step, A + (k + s) * step, 8 * (k + s));
            for (int i = k + s; i < m; i++) v[s * step + i] = A[i * step + k + s];
        }
        double D[4][4]; /* the inverse of the pivots' block */
        EACH(s, 4) EACH(t, 4) D[s][t] = v[s * step + k + t];
        EACH(s, 4) {
            const double d = 1 / D[s][s];
            D[s][s] = 1;
            EACH(t, 4) D[s][t] *= d;
            EACH(r, 4) if (r != s) {
                const double factor = D[r][s];
                D[r][s] = 0;
                EACH(t, 4) D[r][t] -= factor * D[s][t];
            }
        }
        for (int j = 0; j < m; j += LANES) EACH(s, 4) {
            Vector sum = {0};
            EACH(t, 4) sum += AT(v + t * step + j) * D[s][t];
            AT(u + s * step + j) = sum;
        }
        for (int i = 0; i < m; i += 4) {
            for (int j = 0; i != k && j < i + 4; j += LANES) {
                Vector own[4];
                EACH(s, 4) own[s] = AT(u + s * step + j);
                EACH(r, 4) {
                    Vector sum = AT(A + (i + r) * step + j);
                    EACH(s, 4) sum -= own[s] * v[s * step + i + r];
                    AT(A + (i + r) * step + j) = sum;
                }
            }
        }
        EACH(s, 4) {
            memcpy(A + (k + s) * step, u + s * step, 8 * k);
            for (int i = k + 4; i < m; i++) A[i * step + k + s] = u[s * step + i];
            EACH(t, 4) A[(k + s) * step + k + t] = -D[s][t];
        }
    }
}

/* What `fill_gaps` does, and `add_uncertainty` if there is a total, in vectors. A is room for
 * (p + 16) x (p + 8), and is left with minus the covariance of the gaps. */
TARGET static void NAME(fill_many)(const double *K, int p, const int *gaps, int m, double *A,
                                   double *b, double *z, double w, Size width, double *total) {
    const int padded = ROUND_UP(m, 4), step = ROUND_UP(m, 8);
    for (int a = 0; a < padded; a++) {
        double *row = A + a * step;
        memset(row, 0, 8 * step);
        if (a >= m) row[a] = 1;
        else {
            const double *own = K + gaps[a] * p;
            b[a] = dot(own, z, p);
            for (int c = 0; c <= a; c++) row[c] = own[gaps[c]];
        }
    }
    double *spare = A + padded * step;
    memset(spare, 0, 8 * 8 * step);
    NAME(sweep)(A, padded, step, spare);
    for (int a = 0; a < m; a++) {
        const double *row = A + a * step;
        spare[a] = dot(row, b, a + 1);
        for (int c = 0; c < a; c++) spare[c] += row[c] * b[a];
        for (int c = 0; total && c <= a; c++) total[gaps[a] * width + gaps[c]] -= w * row[c];
    }
    for (int a = 0; a < m; a++) z[gaps[a]] = spare[a];
}
#endif

/* The sum of w u u' over the rows of a mask, for u = ((z, y) matrix, 1), goes into `out` with a sign.
 * Those of `except` are passed over. The other arguments are those of `moments`. */
TARGET static int NAME(add_moments)(const Table *given, const REAL *y, const void *centering,
                                    const REAL *given_matrix, const double *weights,
                                    const unsigned char *mask, const unsigned char *except,
                                    const double *K, double *out, double y_center, double sign) {
    const Table table = *given, *x = &table; /* a copy can stay in registers */
    const Size p = x->p, q = p + !!y + 1, width = ROUND_UP(q, LANES > PANEL ? LANES : PANEL);
    const Size square = K || given_matrix ? (width + 16) * (width + 8) : 0;
    void *owner;
    double *total = room(&owner, 8 * (width * (width + 2 * TILE + 7) + square));
    if (!total) return 0;
    REAL *t = (REAL *)(total + width * width);
    double *rest = total + width * (width + 2 * TILE);
    const Centering c = NAME(centering)(x, centering, rest);
    REAL *matrix = given_matrix ? (REAL *)(rest + 7 * width) : NULL;
    for (Size k = 0; matrix && k < q - 1; k++)
        memcpy(matrix + k * width, given_matrix + k * (q - 1), (q - 1) * sizeof(REAL));

    for (Size next = 0, chosen[2 * TILE]; next < x->n;) {
        const Size size = NAME(choose)(mask, except, x->n, &next, chosen);
        NAME(read_rows)(x, &c, chosen, size, width, t);
#if IN_DOUBLE
        for (Size r = 0; K && r < size; r++) {
            double *z = t + r * width, *L = rest + 7 * width, w = weights ? weights[chosen[r]] : 1;
            int *gaps = (int *)(rest + 5 * width), m = NAME(find_gaps)(z, p, gaps);
            if (m >= SWEPT) {
                NAME(fill_many)(K, p, gaps, m, L, rest + 6 * width, z, w, width, total);
                continue;
            }
            fill_gaps(K, p, gaps, m, L, rest + 6 * width, z);
            NAME(add_uncertainty)(L, gaps, m, w, width, total);
        }
#endif
        for (Size r = 0; y && r < size; r++) t[r * width + p] = y[chosen[r]] - (REAL)y_center;
        if (matrix) NAME(multiply)(t, size, q - 1, width, matrix);
        for (Size r = 0; r < size; r++) t[r * width + q - 1] = 1;
        for (Size r = 0; weights && r < size; r++) {
            const REAL root = sqrt(weights[chosen[r]]);
            for (Size j = 0; j < q; j += LANES) AT(t + r * width + j) *= root;
        }
        Size a = 0;
        for (; q - a > PANEL / 2; a += PANEL) NAME(add_panel)(t, size, width, a, PANEL, total);
        if (a < q) NAME(add_panel)(t, size, width, a, PANEL / 2, total);
    }
    const Size m = q - 1;
    for (Size j = 0; j < m; j++) {
        for (Size a = j; a < m; a++) out[j * m + a] = out[a * m + j] += sign * total[a * width + j];
        out[m * m + j] += sign * total[m * width + j];
        out[(m + 1) * m + j] += total[j * width + j];
        out[(m + 2) * m + j] += sign * total[m * width + m];
    }
    free(owner);
    return 1;
}

/* The table of sums that _engine/_moments.py describes; or its change since an earlier mask. */
TARGET static int NAME(moments)(const Table *x,
                                const REAL *y,               /* n, or NULL; with it q is p + 1 */
                                const void *centering,       /* 3 x p, in the type of x */
                                const REAL *matrix,          /* q x q, or NULL */
                                const double *weights,       /* n, or NULL */
                                const unsigned char *mask,   /* n, or NULL */
                                const unsigned char *before, /* n, or NULL */
                                const double *K,             /* p x p to fill the gaps, or NULL */
                                double *out,                 /* (q + 3) x q */
                                double y_center) {
    const Size q = x->p + !!y;
    memset(out, 0, 8 * (q + 3) * q);
    return NAME(add_moments)(x, y, centering, matrix, weights, mask, before, K, out, y_center, 1) &&
           (!before ||
            NAME(add_moments)(x, y, centering, matrix, weights, before, mask, K, out, y_center, -1));
}

#if IN_DOUBLE
/* The rows with each gap at its mean given the others, and each row's number of values, or -1
 * for none. */
TARGET static int NAME(filled)(const Table *x,
                               const void *centering, /* 3 x p */
                               const double *K,       /* p x p */
                               double *out,           /* n x p */
                               double *counts) {      /* n */
    const Size p = x->p, padded = ROUND_UP(p, LANES);
    void *owner;
    double *z = room(&owner, 8 * (8 * padded + (p + 16) * (p + 8)));
    if (!z) return 0;
    const Centering c = NAME(centering)(x, centering, z + padded);
    int *gaps = (int *)(z + 6 * padded);
    for (Size i = 0; i < x->n; i++) {
        NAME(read_row)(x, &c, i, z);
        const int m = NAME(find_gaps)(z, p, gaps);
        counts[i] = m < p ? p - m : -1;
        if (m < SWEPT) fill_gaps(K, p, gaps, m, z + 8 * padded, z + 7 * padded, z);
        else NAME(fill_many)(K, p, gaps, m, z + 8 * padded, z + 7 * padded, z, 0, 0, NULL);
        memcpy(out + i * p, z, 8 * p);
    }
    free(owner);
    return 1;
}
#endif
