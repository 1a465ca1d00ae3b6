/* Order statistics, by the method of Floyd and Rivest: a sample brackets a rank, `tally` gathers
 * the values in the bracket, and only those are searched. */

#define SEARCH_ALL 400 /* up to so many rows, a bracket would hold most of them */
#define Pair NAME(Pair)
typedef struct {
    Size ranks[2];
    REAL values[2];
} Pair;

/* A bit for each of up to TILE values that is below a pivot, or `above` it. */
INLINE uint64_t NAME(side)(const REAL *v, Size n, REAL pivot, int above) {
    uint64_t bits = 0;
    for (Size i = 0; i < MIN(n, TILE); i += LANES)
        bits |= (above ? NAME(less)(SPLAT(pivot), AT(v + i), 0)
                       : NAME(less)(AT(v + i), SPLAT(pivot), 0)) << i;
    return bits & mask_bits(NULL, 0, n);
}

/* Copy the values on one side of a pivot. */
INLINE void NAME(gather)(const REAL *v, Size n, REAL pivot, int above, REAL *out) {
    for (Size i = 0; i < n; i += TILE)
        for (uint64_t bits = NAME(side)(v + i, n - i, pivot, above); bits; bits &= bits - 1)
            *out++ = v[i + __builtin_ctzll(bits)];
}

/* Fill in those of the pair that are among n values, the least of which has rank `first`. None is
 * NaN. It overwrites them and as many `spare` ones, and reads a vector past the end of both. */
TARGET static void NAME(search)(REAL *v, REAL *spare, Size n, Size first, Pair *pair) {
    if (!n) return;
    REAL three[3];
    uint64_t random = first + n * 0x9E3779B97F4A7C15;
    EACH(i, 3) three[i] = v[((random *= 0xD1342543DE82EF95) >> 33) * n >> 31];
    const REAL low = MIN(three[0], three[1]), high = MAX(three[0], three[1]);
    const REAL pivot = MAX(low, MIN(high, three[2]));

    Size less = 0, upto = n;
    for (Size i = 0; i < n; i += TILE) {
        less += __builtin_popcountll(NAME(side)(v + i, n - i, pivot, 0));
        upto -= __builtin_popcountll(NAME(side)(v + i, n - i, pivot, 1));
    }
    int left = 0, right = 0;
    EACH(i, 2) {
        const Size k = pair->ranks[i] - first;
        left |= 0 <= k && k < less, right |= upto <= k && k < n;
        if (less <= k && k < upto) pair->values[i] = pivot;
    }
    if (left) NAME(gather)(v, n, pivot, 0, spare);
    if (right) NAME(gather)(v, n, pivot, 1, spare + upto);
    if (left) NAME(search)(spare, v, less, first, pair);
    if (right) NAME(search)(spare + upto, v + upto, n - upto, first + upto, pair);
}

/* Search every so many values of column j. `work` is room for twice the column. */
TARGET static void NAME(search_column)(const Table *x, Size j, Size stride, REAL *work, Pair *pair) {
    Size count = 0;
    for (Size i = 0; i < x->n; i += stride)
        if (cell(x, i, j) == cell(x, i, j)) work[count++] = cell(x, i, j);
    NAME(search)(work, work + count, count, 0, pair);
}

/* From each column, the values of a pair of ranks. Both arrays are 2 x p. */
TARGET static int NAME(of_pair)(const Table *x, const int64_t *ranks, REAL *out) {
    const Size n = x->n, p = x->p, stride = (Size)cbrt(n) | 1;
    const Size margin = 1.4 * sqrt(n / stride) + 2; /* about three standard errors of a median */
    const Size capacity = n > SEARCH_ALL ? MIN(4 * margin * stride, n) : 0;
    double *weighed = malloc(56 * p + (p * capacity + 2 * n + LANES) * sizeof(REAL));
    if (!weighed) return 0;
    memset(weighed, 0, 56 * p);
    int64_t *counts = (int64_t *)(weighed + 4 * p);
    REAL *edges = (REAL *)(counts + p), *kept = (REAL *)(counts + 3 * p);
    REAL *work = kept + p * capacity;

    for (Size j = 0; capacity && j < p; j++) {
        const Size k = MIN(ranks[j], ranks[p + j]), l = MAX(ranks[j], ranks[p + j]);
        Pair bracket = {{k / stride - margin, l / stride + margin}, {-INFINITY, INFINITY}};
        NAME(search_column)(x, j, stride, work, &bracket);
        edges[j] = bracket.values[0], edges[p + j] = bracket.values[1];
    }
    const int done = !capacity || NAME(tally)(x, edges, NULL, NULL, weighed, counts, kept, NULL,
                                              weighed + 2 * p, capacity);
    for (Size j = 0; done && j < p; j++) {
        const Size upto = weighed[j], below = weighed[2 * p + j], through = weighed[3 * p + j];
        Pair pair = {{ranks[j], ranks[p + j]}, {NAN, NAN}};
        int bracketed = counts[j] <= capacity;
        EACH(i, 2) bracketed &= below <= pair.ranks[i] && pair.ranks[i] < through;
        if (bracketed) {
            EACH(i, 2) pair.values[i] = edges[pair.ranks[i] < upto ? j : p + j];
            NAME(search)(kept + j * capacity, work, counts[j], upto, &pair);
        } else {
            NAME(search_column)(x, j, 1, work, &pair);
        }
        out[j] = pair.values[0], out[p + j] = pair.values[1];
    }
    free(weighed);
    return done;
}

/* From each column, the values of some pairs of ranks. It is fastest if each two are close. NaN
 * ranks last. There must be fewer than 2^31 rows. */
TARGET static int NAME(order_statistics)(const Table *x,
                                         const int64_t *ranks, /* pairs x 2 x p */
                                         REAL *out,            /* pairs x 2 x p */
                                         Size pairs) {
    for (Size i = 0; i < 2 * pairs * x->p; i += 2 * x->p)
        if (!NAME(of_pair)(x, ranks + i, out + i)) return 0;
    return 1;
}
