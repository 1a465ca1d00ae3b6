/* Kernels that turn a group of rows so that each column is two vectors, with a row in each lane. */

#define GROUP (2 * LANES)

INLINE void NAME(turn_vector)(const Table *x, Size bytes, const Centering *c, Size i, Vector *t) {
    const char *row = x->data + i * x->row_step;
    if (x->row_step == bytes && i + LANES <= x->n) {
        for (Size j = 0; j < x->p; j++) {
            __builtin_prefetch(row + j * x->column_step + 256);
            t[2 * j] = NAME(load)(row + j * x->column_step, bytes, c, j, 1);
        }
    } else if (i + LANES <= c->whole) {
        for (Size j = 0; j < x->p; j += LANES) {
            Vector v[LANES];
            EACH(r, LANES) {
                const char *at = row + r * x->row_step + j * bytes;
                __builtin_prefetch(at + 2 * GROUP * x->row_step, 0, 2);
                v[r] = NAME(load)(at, bytes, c, j, 0);
            }
            NAME(transpose)(v);
            EACH(k, LANES) t[2 * (j + k)] = v[k];
        }
    } else {
        for (Size j = 0; j < x->p; j++)
            for (Size r = 0; r < LANES; r++) t[2 * j][r] = i + r < x->n ? NAME(one)(x, c, i + r, j) : 0;
    }
}

/* The group that starts at row i. */
TARGET static void NAME(turn)(const Table *x, const Centering *c, Size i, Vector *t) {
    for (int half = 0; half < 2; half++) {
        if (x->bytes == 4) NAME(turn_vector)(x, 4, c, i + half * LANES, t + half);
        else NAME(turn_vector)(x, 8, c, i + half * LANES, t + half);
    }
}

/* A group's results, to the place `at` of an array in the type of x. */
INLINE void NAME(store)(const Table *x, void *out, Size at, const Vector *results, Size count) {
    const REAL *values = (const REAL *)results;
    if (x->bytes == sizeof(REAL) && count == GROUP) memcpy((REAL *)out + at, values, 2 * WIDTH);
    else if (x->bytes == 4) for (Size r = 0; r < count; r++) ((float *)out)[at + r] = values[r];
    else for (Size r = 0; r < count; r++) ((double *)out)[at + r] = values[r];
}

/* The squared length of z times an upper triangular matrix, if any. With `root`, the length itself,
 * and infinity for NaN. */
TARGET static int NAME(distances)(const Table *x, void *const *arrays, double root) {
    const REAL *matrix = arrays[1];
    const Size p = x->p, padded = ROUND_UP(p, LANES), lead = p - ROUND_UP(p, PANEL);
    void *owner;
    Vector *t = room(&owner, 7 * padded * WIDTH + (matrix ? (p + 2 * PANEL) * (p + PANEL) * sizeof(REAL) / 2 : 0));
    if (!t) return 0;
    const Centering c = NAME(centering)(x, arrays[0], t + 2 * padded);

    /* The matrix in panels of columns, each down to its diagonal. The first is the narrow one. */
    REAL *const panels = (REAL *)(t + 7 * padded), *next = panels;
    for (Size first = lead; matrix && first < p; first += PANEL)
        for (Size k = 0; k < first + PANEL; k++)
            EACH(s, PANEL) *next++ = first + s >= k ? matrix[k * p + first + s] : 0;

    for (Size i = 0; i < x->n; i += GROUP) {
        Vector totals[2] = {{0}, {0}};
        const REAL *w = panels;
        NAME(turn)(x, &c, i, t);
        for (Size end = lead + PANEL; matrix && end <= p; end += PANEL) {
            Vector sums[PANEL][2] = {{{0}}};
            for (Size k = 0; k < end; k++, w += PANEL)
                EACH(s, PANEL) EACH(h, 2) sums[s][h] += t[2 * k + h] * w[s];
            EACH(s, PANEL) EACH(h, 2) totals[h] += sums[s][h] * sums[s][h];
        }
        for (Size k = 0; !matrix && k < p; k++) EACH(h, 2) totals[h] += t[2 * k + h] * t[2 * k + h];
        if (root) EACH(h, 2)
            totals[h] = WHERE(totals[h] == totals[h], NAME(sqrt)(totals[h]), SPLAT(INFINITY));
        NAME(store)(x, arrays[2], i, totals, MIN(GROUP, x->n - i));
    }
    free(owner);
    return 1;
}

/* The sum of a tile's weights whose bits are set. */
INLINE double NAME(weigh)(const double *w, uint64_t bits) {
    typedef int64_t Integers __attribute__((vector_size(WIDTH), aligned(1), may_alias));
    typedef double Doubles __attribute__((vector_size(WIDTH)));
    Integers lanes;
    Doubles sums = {0};
    double total = 0;
    EACH(lane, WIDTH / 8) lanes[lane] = 1 << lane;
    for (int r = 0; r < TILE; r += WIDTH / 8)
        sums += (Doubles)(*(Integers *)(w + r) & ((lanes & (int64_t)(bits >> r)) != 0));
    EACH(lane, WIDTH / 8) total += sums[lane];
    return total;
}

/* For each column, the weight of x <= low, x < high, x < low and x <= high; and the values strictly
 * between, with their weights. A column's values beyond `capacity` are counted but not kept. */
TARGET static int NAME(tally)(const Table *x, void *const *arrays, double capacity) {
    const REAL *low = arrays[0], *high = low + x->p;
    const unsigned char *usable = arrays[1];
    const double *weights = arrays[2];
    double *weighed = arrays[3], *kept_weights = arrays[6];
    int64_t *counts = arrays[4];
    REAL *kept = arrays[5];
    const Size p = x->p, padded = ROUND_UP(p, LANES), most = capacity;
    void *owner;
    Vector *t = room(&owner, (TILE / LANES + 5) * padded * WIDTH);
    if (!t) return 0;
    const Centering c = NAME(centering)(x, NULL, t + TILE / LANES * padded);

    for (Size i = 0; i < x->n; i += TILE) {
        const Size size = MIN(TILE, x->n - i);
        uint64_t valid = ~(uint64_t)0 >> (TILE - size);
        double w[TILE] = {0};
        for (Size r = 0; usable && r < size; r++) valid &= ~((uint64_t)!usable[i + r] << r);
        for (Size r = 0; weights && r < size; r++) w[r] = valid >> r & 1 ? weights[i + r] : 0;
        for (Size g = 0; g * GROUP < size; g++) NAME(turn)(x, &c, i + g * GROUP, t + 2 * g * padded);

        for (Size j = 0; j < p; j++) {
#define COLUMN(v) t[(v) / 2 * 2 * padded + 2 * j + (v) % 2]
            uint64_t bits[4] = {0};
            EACH(v, TILE / LANES) {
                const Vector z = COLUMN(v);
                const Mask tests[] = {z <= low[j], z < high[j], z < low[j], z <= high[j]};
                EACH(k, 4) bits[k] |= NAME(bits)(tests[k]) << v * LANES;
            }
            double sums[4];
            EACH(k, 4) {
                /* Without ties, the last two tests repeat the first two. */
                const int same = k > 1 && bits[k] == bits[k & 1];
                sums[k] = !weights ? __builtin_popcountll(bits[k] & valid)
                          : same   ? sums[k & 1]
                                   : NAME(weigh)(w, bits[k]);
                weighed[k * p + j] += sums[k];
            }
            Size count = counts[j];
            for (uint64_t inside = bits[1] & ~bits[0] & valid; inside; inside &= inside - 1, count++) {
                const int r = __builtin_ctzll(inside);
                if (count >= most) continue;
                kept[j * most + count] = COLUMN(r / LANES)[r % LANES];
                if (weights) kept_weights[j * most + count] = w[r];
            }
            counts[j] = count;
#undef COLUMN
        }
    }
    free(owner);
    return 1;
}
