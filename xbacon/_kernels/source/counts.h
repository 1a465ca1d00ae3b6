/* Kernels that count cells. Their x is one dense column. */

TARGET static int NAME(not_finite)(const Table *x, double *count) {
    const Size whole = x->n - x->n % (4 * LANES);
    Vector zeros[4] = {{0}}; /* a value less itself is 0 if it is finite, and otherwise NaN */
    for (const char *at = x->data; at < x->data + whole * sizeof(REAL); at += 4 * WIDTH)
        EACH(k, 4) zeros[k] += AT(at + k * WIDTH) - AT(at + k * WIDTH);
    const Vector sums = zeros[0] + zeros[1] + zeros[2] + zeros[3];
    int64_t found = 0;
    for (Size i = NAME(bits)(sums != sums) ? 0 : whole; i < x->n; i++) {
        REAL value;
        memcpy(&value, x->data + i * sizeof value, sizeof value);
        found += value - value != 0;
    }
    *count = found;
    return 1;
}

#if IN_DOUBLE
/* A byte for each of eight bits, the lowest first in memory. */
INLINE uint64_t NAME(bytes)(uint64_t bits) {
    const uint64_t ones = 0x0101010101010101;
    const uint64_t bytes = ((bits * ones & 0x8040201008040201) + 0x7F * ones) >> 7 & ones;
    return __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? bytes : __builtin_bswap64(bytes);
}

/* Which usable values are below a limit; how many; and how many differ from another mask. */
TARGET static int NAME(below)(const Table *x,
                              const unsigned char *usable, /* n, or NULL */
                              const unsigned char *other,  /* n, or NULL for none */
                              unsigned char *mask,         /* n */
                              double limit, double *counts) {
    const Size n = x->n;
    const char *values = x->data;
    int64_t size = 0, changed = 0;
    Size i = 0;
    for (uint64_t eight; i + 8 <= n; i += 8) {
        uint64_t bits = 0;
        EACH(k, 8 / LANES)
            bits |= NAME(less)(AT(values + 8 * i + k * WIDTH), SPLAT(limit), 0) << k * LANES;
        uint64_t bytes = NAME(bytes)(bits);
        if (usable) memcpy(&eight, usable + i, 8), bytes &= eight;
        if (other) memcpy(&eight, other + i, 8), changed += __builtin_popcountll(bytes ^ eight);
        memcpy(mask + i, &bytes, 8), size += __builtin_popcountll(bytes);
    }
    for (; i < n; i++) {
        size += mask[i] = cell(x, i, 0) < limit && (!usable || usable[i]);
        changed += other && mask[i] != other[i];
    }
    counts[0] = size, counts[1] = changed;
    return 1;
}
#endif
