/* Kernels that turn a group of rows so that each column is two vectors, with a row in each lane. */

#define GROUP (2 * LANES)

/* Where the vector of rows from r on has its first column. Groups are padded to whole vectors. */
#define HALF(t, r, p) ((t) + (size_t)(r) / GROUP * 2 * ROUND_UP(p, LANES) + (size_t)(r) / LANES % 2)

/* So many columns from j on. The compiler drops the shuffles that the others would need. */
INLINE void NAME(turn_square)(const Table *x, const char *row, const Centering *c, Size j,
                              int columns, Vector *t) {
    Vector v[LANES];
    EACH(r, LANES) {
        const char *at = row + r * x->row_step + j * x->bytes;
        if (columns == LANES || !j) __builtin_prefetch(at + 2 * GROUP * x->row_step, 0, 2);
        v[r] = NAME(load)(at, x->bytes, c, j, 0);
    }
    NAME(transpose)(v);
    EACH(k, columns) t[2 * (j + k)] = v[k];
}

/* Those of the rows that can be read in whole vectors. It gives their number. */
INLINE Size NAME(turn_whole)(Table table, Size bytes, const Centering *c, Size i, Size size,
                             Vector *tile) {
    table.bytes = bytes; /* a constant from here on */
    const Table *x = &table;
    const int down = x->row_step == bytes;
    size = MIN(size, MAX((down ? x->n : c->whole) - i, 0) / LANES * LANES);
    for (Size r = 0; down && r < size; r += LANES)
        for (Size j = 0; j < x->p; j++) {
            const char *at = x->data + (i + r) * bytes + j * x->column_step;
            __builtin_prefetch(at + 256);
            HALF(tile, r, x->p)[2 * j] = NAME(load)(at, bytes, c, j, 1);
        }
    for (Size r = 0; !down && r < size; r += LANES) {
        const char *row = x->data + (i + r) * x->row_step;
        Vector *t = HALF(tile, r, x->p);
        Size j = 0;
        for (; x->p - j > LANES / 2; j += LANES) NAME(turn_square)(x, row, c, j, LANES, t);
        if (x->p - j > LANES / 4) NAME(turn_square)(x, row, c, j, LANES / 2, t);
        else if (x->p > j) NAME(turn_square)(x, row, c, j, LANES / 4, t);
    }
    return size;
}

/* Whole groups, of so many rows from i on. Those past the end of the table are zero. */
TARGET static void NAME(turn)(const Table *x, const Centering *centering, Size i, Size size,
                              Vector *t) {
    const Centering c = *centering; /* a copy can stay in registers */
    Size r = x->bytes == 4 ? NAME(turn_whole)(*x, 4, &c, i, size, t)
                           : NAME(turn_whole)(*x, 8, &c, i, size, t);
    for (; r < size; r++)
        for (Size j = 0; j < x->p; j++)
            HALF(t, r, x->p)[2 * j][r % LANES] = i + r < x->n ? NAME(one)(x, &c, i + r, j) : 0;
    for (r = 0; c.refined && r < size; r += LANES)
        for (Size j = 0; j < x->p; j++) {
            Vector *z = HALF(t, r, x->p) + 2 * j;
            *z = (*z - c.remainder[j]) * c.scale[j];
        }
}

/* The rows to turn at once. A call is dear beside one narrow group, and wide ones fill the cache. */
INLINE Size NAME(turned_rows)(const Table *x) { return x->p <= 16 ? TILE : GROUP; }

/* The group that starts at row i, in a pass from the start of a tile. `t` has room for a tile. */
INLINE Vector *NAME(group)(const Table *x, const Centering *c, Size i, Vector *t) {
    const Size size = NAME(turned_rows)(x), r = i & (size - 1);
    if (!r) NAME(turn)(x, c, i, MIN(size, ROUND_UP(x->n - i, GROUP)), t);
    return HALF(t, r, x->p);
}

/* All groups of the tile that starts at row i. */
INLINE void NAME(turn_tile)(const Table *x, const Centering *c, Size i, Vector *t) {
    const Size size = NAME(turned_rows)(x);
    for (Size r = 0; r < MIN(TILE, x->n - i); r += size)
        NAME(turn)(x, c, i + r, MIN(size, ROUND_UP(x->n - i - r, GROUP)), HALF(t, r, x->p));
}

/* A group's results, to the place `at` of an array in the type of x. */
INLINE void NAME(store)(const Table *x, void *out, Size at, const Vector *results, Size count) {
    const REAL *values = (const REAL *)results;
    if (x->bytes == sizeof(REAL) && count == GROUP) memcpy((REAL *)out + at, values, 2 * WIDTH);
    else if (x->bytes == 4) for (Size r = 0; r < count; r++) ((float *)out)[at + r] = values[r];
    else for (Size r = 0; r < count; r++) ((double *)out)[at + r] = values[r];
}

/* Add the squares of a group's products with so many columns from j on. It uses up their w. */
INLINE const REAL *NAME(add_squares)(const Vector *t, const REAL *w, Size j, int width,
                                     Vector *totals) {
    Vector sums[PANEL][2] = {{{0}}};
    for (Size k = 0; k < j; k++, w += width)
        EACH(s, width) EACH(h, 2) sums[s][h] += t[2 * k + h] * w[s];
    EACH(k, width) EACH(s, width) if (s >= k) {
        EACH(h, 2) sums[s][h] += t[2 * (j + k) + h] * *w;
        w++;
    }
    EACH(s, width) EACH(h, 2) totals[h] += sums[s][h] * sums[s][h];
    return w;
}

/* The length for row r of a group, whose square overflowed. */
TARGET static REAL NAME(long_length)(const REAL *t, const REAL *matrix, Size p, Size r) {
    double length = 0;
    for (Size j = 0; j < p; j++) {
        REAL z = matrix ? 0 : t[j * GROUP + r];
        for (Size k = 0; matrix && k <= j; k++) z += t[k * GROUP + r] * matrix[k * p + j];
        const double big = fmax(length, fabs(z)), small = fmin(length, fabs(z)) / big;
        length = z != z ? z : length != length || !(big > 0) ? length
                 : big < INFINITY ? big * sqrt(1 + small * small) : big; /* hypot needs glibc 2.35 */
    }
    return length == length ? length : INFINITY;
}

#define NARROW 12 /* columns of which a vector of rows fits into the registers */

/* `distances` for the first so many rows, padded to a constant number of columns. It does the same
 * sums in the same order, and stops where a square overflows. It gives the rows that are done. */
INLINE Size NAME(narrow_rows)(const Table x, const Centering c, Size size, int columns,
                              const Vector *triangle, char *out, int root) {
    Mask present[4];
    EACH(k, 4) present[k] = (Mask){0} - (columns - 4 + k < x.p);
    for (Size i = 0; i < size; i += LANES) {
        Vector z[ROUND_UP(NARROW, LANES)], total = {0};
        EACH(b, (columns + LANES - 1) / LANES) {
            EACH(r, LANES) {
                const char *at = x.data + (i + r) * x.row_step + b * WIDTH;
                if (b * WIDTH % 64 == 0) __builtin_prefetch(at + TILE * x.row_step, 0, 2);
                z[b * LANES + r] = AT(at) - AT(c.center + b * LANES);
            }
            NAME(transpose)(z + b * LANES);
        }
        EACH(k, 4) if (k == 3 || columns == 4)
            z[columns - 4 + k] = (Vector)((Mask)z[columns - 4 + k] & present[k]);
        if (triangle) EACH(j, columns) {
            Vector sum = {0};
            EACH(k, NARROW) if (k <= j) sum += z[k] * triangle[j * (j + 1) / 2 + k];
            total += sum * sum;
        }
        else EACH(j, columns) total += z[j] * z[j];
        if (root && NAME(less)(SPLAT(INFINITY), total, 1)) return i;
        if (root) total = WHERE(total == total, NAME(sqrt)(total), SPLAT(INFINITY));
        AT(out + i * sizeof(REAL)) = total;
    }
    return size;
}

/* The same for whole tiles, if the rows are of the usual kind. */
TARGET static Size NAME(narrow)(const Table *x, const Centering *c, const REAL *matrix, void *out,
                                int root) {
    const Size p = x->p, columns = MAX(ROUND_UP(p, 2), 4), size = c->whole / TILE * TILE;
    const int padded = ROUND_UP(columns, LANES) == ROUND_UP(p, LANES); /* or it would read too far */
    if (p > NARROW || size <= 0 || !padded || x->bytes != sizeof(REAL) || c->refined) return 0;
    Vector splats[NARROW * (NARROW + 1) / 2] __attribute__((aligned(WIDTH)));
    for (Size j = 0, at = 0; matrix && j < columns; j++)
        for (Size k = 0; k <= j; k++) splats[at++] = SPLAT(j < p ? matrix[k * p + j] : 0);
#define ROWS_OF(columns) NAME(narrow_rows)(*x, *c, size, columns, matrix ? splats : NULL, out, root)
    const Size done = columns == 4   ? ROWS_OF(4)
                      : columns == 6 ? ROWS_OF(6)
                      : columns == 8 ? ROWS_OF(8)
                      : columns == 10 ? ROWS_OF(10) : ROWS_OF(NARROW);
    return done / TILE * TILE;
}

/* The squared length of z times an upper triangular matrix, if any. With `root`, the length itself,
 * and infinity for NaN. */
TARGET static int NAME(distances)(const Table *x,
                                  const void *centering, /* 3 x p, in the type of x */
                                  const REAL *matrix,    /* p x p, or NULL */
                                  void *out,             /* n, in the type of x */
                                  int root) {
    const Size p = x->p, padded = ROUND_UP(p, LANES), lead = p % PANEL;
    const Size entries = matrix ? p * (p + 1) / 2 : 0;
    void *owner;
    const Size turned = NAME(turned_rows)(x) / LANES * padded;
    Vector *tile = room(&owner, (turned + 5 * padded) * WIDTH + entries * sizeof(REAL));
    if (!tile) return 0;
    const Centering c = NAME(centering)(x, centering, tile + turned);

    /* The triangle in the order of its use: the `lead` columns alone, and then panels of them. */
    REAL *const packed = (REAL *)(tile + turned + 5 * padded), *next = packed;
    for (Size j = 0, width; matrix && j < p; j += width) {
        width = j < lead ? 1 : PANEL;
        for (Size k = 0; k < j + width; k++)
            for (Size s = k < j ? j : k; s < j + width; s++) *next++ = matrix[k * p + s];
    }

    for (Size i = NAME(narrow)(x, &c, matrix, out, root); i < x->n; i += GROUP) {
        Vector totals[2] = {{0}, {0}};
        const REAL *w = packed;
        const Vector *t = NAME(group)(x, &c, i, tile);
        for (Size j = 0; matrix && j < lead; j++) w = NAME(add_squares)(t, w, j, 1, totals);
        for (Size j = lead; matrix && j < p; j += PANEL)
            w = NAME(add_squares)(t, w, j, PANEL, totals);
        for (Size k = 0; !matrix && k < p; k++) EACH(h, 2) totals[h] += t[2 * k + h] * t[2 * k + h];
        uint64_t overflowed = 0;
        Vector results[2];
        EACH(h, 2) results[h] = totals[h];
        if (root) EACH(h, 2) {
            overflowed |= NAME(less)(SPLAT(INFINITY), totals[h], 1) << h * LANES;
            results[h] = WHERE(totals[h] == totals[h], NAME(sqrt)(totals[h]), SPLAT(INFINITY));
        }
        for (; overflowed; overflowed &= overflowed - 1) {
            const Size r = __builtin_ctzll(overflowed);
            results[r / LANES][r % LANES] = NAME(long_length)((REAL *)t, matrix, p, r);
        }
        NAME(store)(x, out, i, results, MIN(GROUP, x->n - i));
    }
    free(owner);
    return 1;
}

/* (y - level - unit (constant + z slopes)) / scale. The four numbers follow the slopes. */
TARGET static int NAME(residuals)(const Table *x,
                                  const void *centering, /* 3 x p, in the type of x, or NULL */
                                  const REAL *slopes,    /* p + 4 */
                                  const REAL *y,         /* n */
                                  void *out) {           /* n, in the type of x */
    const REAL *numbers = slopes + x->p;
    const REAL constant = numbers[0], unit = numbers[1], level = numbers[2], scale = numbers[3];
    const Size padded = ROUND_UP(x->p, LANES);
    void *owner;
    const Size turned = NAME(turned_rows)(x) / LANES * padded;
    Vector *tile = room(&owner, (turned + 5 * padded) * WIDTH);
    if (!tile) return 0;
    const Centering c = NAME(centering)(x, centering, tile + turned);
    for (Size i = 0; i < x->n; i += GROUP) {
        Vector sums[2] = {{0}, {0}}, values[2] = {{0}, {0}};
        const Vector *t = NAME(group)(x, &c, i, tile);
        for (Size k = 0; k < x->p; k++) EACH(h, 2) sums[h] += t[2 * k + h] * slopes[k];
        if (i + GROUP <= x->n) memcpy(values, y + i, sizeof values);
        else memcpy(values, y + i, (x->n - i) * sizeof(REAL));
        EACH(h, 2) values[h] = (values[h] - level - (sums[h] + constant) * unit) / scale;
        NAME(store)(x, out, i, values, MIN(GROUP, x->n - i));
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

/* For each column, the weight of x <= low and x < high, and if there is room for them, of x < low
 * and x <= high; and the values strictly between, with their weights. A column's values beyond
 * `capacity` are counted but not kept. */
TARGET static int NAME(tally)(const Table *x,
                              const REAL *low,             /* 2 x p: the low edges, then the high */
                              const unsigned char *usable, /* n, or NULL */
                              const double *weights,       /* n, or NULL */
                              double *weighed,             /* 2 x p */
                              int64_t *counts,             /* p */
                              REAL *kept,                  /* p x capacity */
                              double *kept_weights,        /* p x capacity, or NULL */
                              double *outer,               /* 2 x p, or NULL */
                              Size capacity) {
    const REAL *high = low + x->p;
    const Size p = x->p, padded = ROUND_UP(p, LANES), most = capacity;
    void *owner;
    Vector *t = room(&owner, (TILE / LANES + 5) * padded * WIDTH);
    if (!t) return 0;
    const Centering c = NAME(centering)(x, NULL, t + TILE / LANES * padded);

    for (Size i = 0; i < x->n; i += TILE) {
        const uint64_t valid = mask_bits(usable, i, x->n);
        double w[TILE];
        for (Size r = 0; weights && r < TILE; r++) w[r] = valid >> r & 1 ? weights[i + r] : 0;
        NAME(turn_tile)(x, &c, i, t);

        for (Size j = 0; j < p; j++) {
#define COLUMN(v) t[(v) / 2 * 2 * padded + 2 * j + (v) % 2]
#define WEIGH(bits) (weights ? NAME(weigh)(w, bits) : __builtin_popcountll((bits) & valid))
            const Vector lows = SPLAT(low[j]), highs = SPLAT(high[j]);
            uint64_t upto = 0, under = 0, below = 0, through = 0;
            EACH(v, TILE / LANES) {
                upto |= NAME(less)(COLUMN(v), lows, 1) << v * LANES;
                under |= NAME(less)(COLUMN(v), highs, 0) << v * LANES;
            }
            weighed[j] += WEIGH(upto), weighed[p + j] += WEIGH(under);
            if (outer) {
                EACH(v, TILE / LANES) {
                    below |= NAME(less)(COLUMN(v), lows, 0) << v * LANES;
                    through |= NAME(less)(COLUMN(v), highs, 1) << v * LANES;
                }
                outer[j] += WEIGH(below), outer[p + j] += WEIGH(through);
            }
            Size count = counts[j];
            for (uint64_t inside = under & ~upto & valid; inside; inside &= inside - 1, count++) {
                const Size r = __builtin_ctzll(inside);
                if (count >= most) continue;
                kept[j * most + count] = ((REAL *)&COLUMN(r / GROUP * 2))[r % GROUP];
                if (weights) kept_weights[j * most + count] = w[r];
            }
            counts[j] = count;
#undef COLUMN
#undef WEIGH
        }
    }
    free(owner);
    return 1;
}
