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

/* Each column through its curve, into a transposed block. cuda.cu says what the table holds. */
TARGET static int NAME(curves)(const Table *x, void *const *arrays, double unused) {
    const Size p = x->p, padded = ROUND_UP(p, LANES);
    const Table table = {arrays[0], 17, p, p * x->bytes, x->bytes, x->bytes};
    void *owner;
    Vector *t = room(&owner, (TILE / LANES + 5) * padded * WIDTH + 8 * 17 * p);
    if (!t) return 0;
    const Centering raw = NAME(centering)(x, NULL, t + TILE / LANES * padded);
    double *fields = (double *)(t + (TILE / LANES + 5) * padded);
    for (Size k = 0; k < 17 * p; k++) fields[k] = cell(&table, k % 17, k / 17);

    for (Size i = 0; i < x->n; i += TILE) {
        const Size groups = (MIN(TILE, x->n - i) + GROUP - 1) / GROUP;
        for (Size g = 0; g < groups; g++) NAME(turn)(x, &raw, i + g * GROUP, t + 2 * g * padded);
        for (Size j = 0; j < p; j++) {
            const double *c = fields + 17 * j, power = c[3], per_power = 1 / power, per_spread = 1 / c[8];
            const Mask is_signed = SPLAT(c[2]) > 0, sign = (Mask)SPLAT(-0.0) & is_signed;
            for (Size g = 0; g < groups; g++) {
                Vector *values = t + 2 * (g * padded + j), z[2];
                EACH(h, 2) z[h] = (values[h] - c[0]) * c[1];
                if (c[4] != c[6]) EACH(h, 2) {
                    const Vector a = (Vector)((Mask)z[h] & ~sign) + (c[2] > 0 ? 1.0 : 0.0);
                    const Vector inside = WHERE(a > c[6], SPLAT(c[6]), WHERE(a > c[4], a, SPLAT(c[4])));
                    const Vector logs = NAME(log)(inside), upper = LARGER(logs, SPLAT(c[13]));
                    const Vector f = NAME(expm1)(upper * power) * per_power + (logs - upper) * c[14] +
                                     (a - inside) * WHERE(a < inside, SPLAT(c[15]), SPLAT(c[16]));
                    z[h] = (Vector)((Mask)f ^ (sign & (z[h] < 0)));
                }
                EACH(h, 2) {
                    z[h] = (z[h] - c[7]) * per_spread;
                    if (c[9] == c[9]) z[h] = WHERE(values[h] == 0, SPLAT(c[9]), z[h]);
                    const Vector off = values[h] - c[10];
                    z[h] = WHERE((off <= c[12]) & (off >= -c[12]), SPLAT(c[11]), z[h]);
                }
                NAME(store)(x, arrays[1], j * x->n + i + g * GROUP, z, MIN(GROUP, x->n - i - g * GROUP));
            }
        }
    }
    free(owner);
    return 1;
}

/* `worst_cell` of each row. Complete rows of ordinary values are worked on a group at a time. */
TARGET static int NAME(worst_cells)(const Table *x, void *const *arrays, double far) {
    const double *table = arrays[0], *K = arrays[1];
    const Size p = x->p, padded = ROUND_UP(p, LANES);
    void *owner;
    Vector *t = room(&owner, 7 * padded * WIDTH + 8 * (5 * padded + p * p));
    if (!t) return 0;
    const Centering c = NAME(centering)(x, NULL, t + 2 * padded);
    double *z = (double *)(t + 7 * padded), *per_root = z + padded, *per_spread = z + 2 * padded;
    for (Size j = 0; j < p; j++)
        c.center[j] = table[j], per_root[j] = 1 / sqrt(K[j * p + j]), per_spread[j] = 1 / table[p + j];

    for (Size i = 0; i < x->n; i += GROUP) {
        Vector worst[2] = {{0}, {0}};
        Mask ordinary[2] = {~(Mask){0}, ~(Mask){0}};
        NAME(turn)(x, &c, i, t);
        for (Size j = 0; j < p; j++) {
            Vector pulls[2] = {{0}, {0}};
            for (Size k = 0; k < p; k++) EACH(h, 2) pulls[h] += t[2 * k + h] * K[j * p + k];
            EACH(h, 2) {
                const Vector given = pulls[h] * per_root[j], alone = t[2 * j + h] * per_spread[j];
                const Vector sizes[] = {given * table[2 * p + j], given * table[3 * p + j], alone * table[4 * p + j], alone * table[5 * p + j]};
                EACH(k, 4) worst[h] = LARGER(worst[h], sizes[k]);
                ordinary[h] &= (t[2 * j + h] < far / 1e8) & (t[2 * j + h] > -far / 1e8);
            }
        }
        for (uint64_t odd = NAME(bits)(~ordinary[0]) | NAME(bits)(~ordinary[1]) << LANES; odd; odd &= odd - 1) {
            const int h = __builtin_ctzll(odd) / LANES, r = __builtin_ctzll(odd) % LANES;
            int *gaps = (int *)(z + 3 * padded);
            for (Size j = 0; j < p; j++) {
                const double value = t[2 * j + h][r];
                z[j] = value > far ? far : value < -far ? -far : value;
            }
            const int m = NAME(find_gaps)(z, p, gaps);
            const double found = worst_cell(K, table, p, gaps, m, z + 5 * padded, z + 4 * padded, z);
            worst[h][r] = m < p && found <= far / 1e4 ? found : INFINITY;
        }
        NAME(store)(x, arrays[2], i, worst, MIN(GROUP, x->n - i));
    }
    free(owner);
    return 1;
}
