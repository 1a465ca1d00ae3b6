/* The kernels of a screening. They work in double, whatever the type of x. */

#define LN2_HIGH 0x1.62e42fee00000p-1
#define LN2_LOW 0x1.a39ef35793c76p-33
#define MAGIC 0x1.8p52 /* adding it rounds a double to a whole number, in its lowest bits */

/* For positive normal a = m 2^e: e ln 2 + 2 atanh((m - 1)/(m + 1)), with m near 1. */
INLINE Vector NAME(log)(Vector a) {
    const Mask exponent = ((Mask)a - (Mask)SPLAT(M_SQRT1_2)) & (int64_t)0xfff0000000000000;
    const Vector m = (Vector)((Mask)a - exponent), s = (m - 1) / (m + 1);
    const Vector e = (Vector)((exponent >> 52) + (Mask)SPLAT(MAGIC)) - MAGIC;
    Vector series = {0};
    EACH(k, 10) series = series * (s * s) + 2.0 / (19 - 2 * k);
    return e * LN2_HIGH + (s * series + e * LN2_LOW);
}

/* For x = k ln 2 + r within 700 of 0: 2^k (e^r - 1) + 2^k - 1. */
INLINE Vector NAME(expm1)(Vector x) {
    const Vector shifted = x * M_LOG2E + MAGIC, k = shifted - MAGIC;
    const Vector r = x - k * LN2_HIGH - k * LN2_LOW;
    const Vector power = (Vector)(((Mask)shifted - (Mask)SPLAT(MAGIC) + 1023) << 52);
    Vector series = {0};
    double coefficient = 1 / 6227020800.0; /* 1/13! */
    EACH(term, 13) series = series * r + coefficient, coefficient *= 13 - term;
    return power * (series * r) + (power - 1);
}

#ifndef FIELDS
#define FIELDS 17
typedef struct { /* a column of the table. _screening/_normal/_transform.py says what each field is. */
    double origin, scale, is_signed, power, floor, knee, top, level, spread;
    double zero_z, spike, spike_z, spike_width, log_knee, bend, low_slope, high_slope;
} Curve;
#endif

INLINE Vector NAME(curve)(const Curve *c, Vector x, double per_power, double per_spread) {
    Vector z = (x - c->origin) * c->scale;
    if (c->floor != c->top) {
        const Mask sign = (Mask)SPLAT(c->is_signed > 0 ? -0.0 : 0.0);
        const Vector a = (Vector)((Mask)z & ~sign) + (c->is_signed > 0 ? 1.0 : 0.0);
        const Vector raised = WHERE(a > c->floor, a, SPLAT(c->floor));
        const Vector inside = WHERE(a > c->top, SPLAT(c->top), raised);
        const Vector logs = NAME(log)(inside), upper = LARGER(logs, SPLAT(c->log_knee));
        const Vector slope = WHERE(a < inside, SPLAT(c->low_slope), SPLAT(c->high_slope));
        const Vector f = NAME(expm1)(upper * c->power) * per_power + (logs - upper) * c->bend +
                         (a - inside) * slope;
        z = (Vector)((Mask)f ^ (sign & (z < 0)));
    }
    z = (z - c->level) * per_spread;
    if (c->zero_z == c->zero_z) z = WHERE(x == 0, SPLAT(c->zero_z), z);
    const Vector off = x - c->spike;
    return WHERE((off <= c->spike_width) & (off >= -c->spike_width), SPLAT(c->spike_z), z);
}

/* Each column through its curve, into a transposed block. */
TARGET static int NAME(curves)(const Table *x,
                               const void *columns, /* FIELDS x p, in the type of x */
                               void *out) {         /* p x n, in the type of x */
    const Size p = x->p, padded = ROUND_UP(p, LANES);
    const Table table = {columns, FIELDS, p, p * x->bytes, x->bytes, x->bytes};
    void *owner;
    Vector *t = room(&owner, (TILE / LANES + 5) * padded * WIDTH + p * sizeof(Curve));
    if (!t) return 0;
    const Centering raw = NAME(centering)(x, NULL, t + TILE / LANES * padded);
    double *fields = (double *)(t + (TILE / LANES + 5) * padded);
    for (Size k = 0; k < FIELDS * p; k++) fields[k] = cell(&table, k % FIELDS, k / FIELDS);

    for (Size i = 0; i < x->n; i += TILE) {
        const Size size = MIN(TILE, x->n - i);
        NAME(turn_tile)(x, &raw, i, t);
        for (Size j = 0; j < p; j++) {
            Curve c;
            memcpy(&c, fields + FIELDS * j, sizeof c);
            const double per_power = 1 / c.power, per_spread = 1 / c.spread;
            for (Size r = 0; r < size; r += GROUP) {
                Vector *values = t + 2 * (r / GROUP * padded + j), z[2];
                EACH(h, 2) z[h] = NAME(curve)(&c, values[h], per_power, per_spread);
                NAME(store)(x, out, j * x->n + i + r, z, MIN(GROUP, size - r));
            }
        }
    }
    free(owner);
    return 1;
}

/* `worst_cell` of each row. Complete rows of ordinary values are worked on a group at a time. */
TARGET static int NAME(worst_cells)(const Table *x,
                                    const double *table, /* 6 x p, as in gaps.h */
                                    const double *K,     /* p x p */
                                    void *out,           /* n, in the type of x */
                                    double far) {        /* values beyond it count as infinite */
    const Size p = x->p, padded = ROUND_UP(p, LANES);
    void *owner;
    Vector *t = room(&owner, 7 * padded * WIDTH + 8 * (5 * padded + p * p));
    if (!t) return 0;
    const Centering c = NAME(centering)(x, NULL, t + 2 * padded);
    double *z = (double *)(t + 7 * padded), *per_root = z + padded, *per_spread = z + 2 * padded;
    double *b = z + 4 * padded, *L = z + 5 * padded;
    int *gaps = (int *)(z + 3 * padded);
    for (Size j = 0; j < p; j++) {
        c.center[j] = table[j];
        per_root[j] = 1 / sqrt(K[j * p + j]);
        per_spread[j] = 1 / table[p + j];
    }

    for (Size i = 0; i < x->n; i += GROUP) {
        Vector worst[2] = {{0}, {0}};
        Mask ordinary[2] = {~(Mask){0}, ~(Mask){0}};
        NAME(turn)(x, &c, i, GROUP, t);
        for (Size j = 0; j < p; j++) {
            Vector pulls[2] = {{0}, {0}};
            for (Size k = 0; k < p; k++) EACH(h, 2) pulls[h] += t[2 * k + h] * K[j * p + k];
            EACH(h, 2) {
                const Vector given = pulls[h] * per_root[j], alone = t[2 * j + h] * per_spread[j];
                EACH(k, 4) {
                    const Vector size = (k < 2 ? given : alone) * table[(2 + k) * p + j];
                    worst[h] = LARGER(worst[h], size);
                }
                ordinary[h] &= (t[2 * j + h] < far / 1e8) & (t[2 * j + h] > -far / 1e8);
            }
        }
        uint64_t odd = NAME(bits)(~ordinary[0]) | NAME(bits)(~ordinary[1]) << LANES;
        for (; odd; odd &= odd - 1) {
            const int h = __builtin_ctzll(odd) / LANES, r = __builtin_ctzll(odd) % LANES;
            for (Size j = 0; j < p; j++) {
                const double value = t[2 * j + h][r];
                z[j] = value > far ? far : value < -far ? -far : value;
            }
            const int m = NAME(find_gaps)(z, p, gaps);
            const double found = worst_cell(K, table, p, gaps, m, L, b, z);
            worst[h][r] = m < p && found <= far / 1e4 ? found : INFINITY;
        }
        NAME(store)(x, out, i, worst, MIN(GROUP, x->n - i));
    }
    free(owner);
    return 1;
}
