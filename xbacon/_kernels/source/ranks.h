/* Order statistics, by the method of Floyd and Rivest: a sample brackets a rank, `tally` gathers
 * the values in the bracket, and only those are searched. */

#define SEARCH_ALL 400 /* up to so many rows, a bracket would hold most of them */
#define Pair NAME(Pair)
typedef struct {
    Size ranks[2];
    REAL values[2];
    int tied; /* whether the search met equal values */
} Pair;

#if WIDTH == 32 && IN_DOUBLE
#define FROM(a, b, c) {2 * a, 2 * a + 1, 2 * b, 2 * b + 1, 2 * c, 2 * c + 1, 6, 7}
#else
#define FROM(a, b, c) {a, b, c, 3}
#endif

/* Copy the lanes of a vector whose bits are set. It may write a whole vector, and gives the end. */
INLINE REAL *NAME(keep)(Vector v, uint64_t bits, REAL *out) {
#if WIDTH == 64
    AT(out) = IN_DOUBLE ? (Vector)_mm512_maskz_compress_pd(bits, (__m512d)v)
                        : (Vector)_mm512_maskz_compress_ps(bits, (__m512)v);
#elif WIDTH == 32
    static const int32_t moves[16][4 << IN_DOUBLE] __attribute__((aligned(32))) = {
        FROM(0, 0, 0), FROM(0, 0, 0), FROM(1, 0, 0), FROM(0, 1, 0), FROM(2, 0, 0), FROM(0, 2, 0),
        FROM(1, 2, 0), FROM(0, 1, 2), FROM(3, 0, 0), FROM(0, 3, 0), FROM(1, 3, 0), FROM(0, 1, 3),
        FROM(2, 3, 0), FROM(0, 2, 3), FROM(1, 2, 3), FROM(0, 1, 2)};
#if IN_DOUBLE
    AT(out) = (Vector)_mm256_permutevar8x32_ps((__m256)v, *(const __m256i *)moves[bits]);
#else
    const __m128 low = _mm256_castps256_ps128((__m256)v), high = _mm256_extractf128_ps((__m256)v, 1);
    _mm_storeu_ps(out, _mm_permutevar_ps(low, *(const __m128i *)moves[bits & 15]));
    _mm_storeu_ps(out + __builtin_popcountll(bits & 15),
                  _mm_permutevar_ps(high, *(const __m128i *)moves[bits >> 4]));
#endif
#else
    EACH(lane, LANES) *out = v[lane], out += bits >> lane & 1;
    return out;
#endif
    return out + __builtin_popcountll(bits);
}
#undef FROM

/* Fill in those of the pair that are among n values, the least of which has rank `first`. None is
 * NaN. It overwrites them and as many `spare` ones, and goes up to a vector past the end of both. */
TARGET static void NAME(search)(REAL *v, REAL *spare, Size n, Size first, Pair *pair) {
    if (!n) return;
    REAL three[3];
    uint64_t random = first + n * 0x9E3779B97F4A7C15;
    EACH(i, 3) three[i] = v[((random *= 0xD1342543DE82EF95) >> 33) * n >> 31];
    const REAL low = MIN(three[0], three[1]), high = MAX(three[0], three[1]);
    const REAL pivot = MAX(low, MIN(high, three[2]));

    /* The lesser values stay, and the greater ones move. */
    REAL *lesser = v, *greater = spare;
    AT(v + n) = SPLAT(pivot);
    for (Size i = 0; i < n; i += LANES) {
        const Vector values = AT(v + i);
        lesser = NAME(keep)(values, NAME(less)(values, SPLAT(pivot), 0), lesser);
        greater = NAME(keep)(values, NAME(less)(SPLAT(pivot), values, 0), greater);
    }
    const Size less = lesser - v, upto = n - (greater - spare);
    int left = 0, right = 0;
    EACH(i, 2) {
        const Size k = pair->ranks[i] - first;
        left |= 0 <= k && k < less, right |= upto <= k && k < n;
        if (less <= k && k < upto) pair->values[i] = pivot;
    }
    pair->tied |= upto - less > 1;
    if (right) NAME(search)(spare, v + less, n - upto, first + upto, pair);
    if (left) NAME(search)(v, spare, less, first, pair);
}

/* Search every so many values of column j. `work` is room for twice the column, and two
 * vectors. */
TARGET static void NAME(search_column)(const Table *x, Size j, Size stride, REAL *work, Pair *pair) {
    Size count = 0;
    for (Size i = 0; i < x->n; i += stride)
        if (cell(x, i, j) == cell(x, i, j)) work[count++] = cell(x, i, j);
    NAME(search)(work, work + count + LANES, count, 0, pair);
}

/* From each column, the values of a pair of ranks. The second of each is `next` places after the
 * first, in both arrays, so with 0 they are one. */
TARGET static int NAME(of_pair)(const Table *x, const int64_t *ranks, REAL *out, Size next) {
    const Size n = x->n, p = x->p, stride = (Size)cbrt(n) | 1;
    const Size margin = 1.4 * sqrt(n / stride) + 2; /* about three standard errors of a median */
    const Size capacity = n > SEARCH_ALL ? MIN(4 * margin * stride, n) : 0;
    double *weighed = malloc(56 * p + (p * capacity + 2 * n + 3 * LANES) * sizeof(REAL));
    if (!weighed) return 0;
    memset(weighed, 0, 56 * p);
    int64_t *counts = (int64_t *)(weighed + 4 * p);
    REAL *edges = (REAL *)(counts + p), *kept = (REAL *)(counts + 3 * p);
    REAL *work = kept + p * capacity + LANES;

    int tied = 0; /* or else few values lie on the edges, and they need not be counted */
    for (Size j = 0; capacity && j < p; j++) {
        const Size k = MIN(ranks[j], ranks[next + j]), l = MAX(ranks[j], ranks[next + j]);
        Pair bracket = {{k / stride - margin, l / stride + margin}, {-INFINITY, INFINITY}};
        NAME(search_column)(x, j, stride, work, &bracket);
        edges[j] = bracket.values[0], edges[p + j] = bracket.values[1], tied |= bracket.tied;
    }
    const int done = !capacity || NAME(tally)(x, edges, NULL, NULL, weighed, counts, kept, NULL,
                                              tied ? weighed + 2 * p : NULL, capacity);
    /* The last column goes first, since a search writes a little into the room of the next. */
    for (Size j = p - 1; done && j >= 0; j--) {
        const Size upto = weighed[j], below = tied ? weighed[2 * p + j] : upto;
        const Size through = weighed[(tied ? 3 : 1) * p + j];
        Pair pair = {{ranks[j], ranks[next + j]}, {NAN, NAN}};
        int bracketed = counts[j] <= capacity;
        EACH(i, 2) bracketed &= below <= pair.ranks[i] && pair.ranks[i] < through;
        if (bracketed) {
            EACH(i, 2) pair.values[i] = edges[pair.ranks[i] < upto ? j : p + j];
            NAME(search)(kept + j * capacity, work, counts[j], upto, &pair);
        } else {
            NAME(search_column)(x, j, 1, work, &pair);
        }
        out[j] = pair.values[0], out[next + j] = pair.values[1];
    }
    free(weighed);
    return done;
}

/* From each column, the value of one rank, or those of some pairs. It is fastest if each two are
 * close. NaN ranks last. There must be fewer than 2^31 rows. */
TARGET static int NAME(order_statistics)(const Table *x,
                                         const int64_t *ranks, /* count x p */
                                         REAL *out,            /* count x p */
                                         Size count) {
    for (Size i = 0; i < count * x->p; i += 2 * x->p)
        if (!NAME(of_pair)(x, ranks + i, out + i, count > 1 ? x->p : 0)) return 0;
    return 1;
}
