/* One row with gaps, under a normal model whose inverse covariance K is p x p.
 *
 * The CPU's kernels and CUDA's share these. They define ROW, which qualifies the functions.
 * A triangle L is packed by rows, and holds the reciprocals of its diagonal.
 */

/* b = inv(L) b */
ROW void forward(const double *L, int m, double *b) {
    for (int a = 0; a < m; a++) {
        const double *row = L + a * (a + 1) / 2;
        double rest = b[a];
        for (int c = 0; c < a; c++) rest -= row[c] * b[c];
        b[a] = rest * row[a];
    }
}

/* Factor the part of K that belongs to the m gaps, as L times its transpose. */
ROW void factor_gaps(const double *K, int p, const int *gaps, int m, double *L) {
    for (int a = 0; a < m; a++) {
        double *row = L + a * (a + 1) / 2, rest = K[gaps[a] * p + gaps[a]];
        for (int c = 0; c < a; c++) row[c] = K[gaps[a] * p + gaps[c]];
        forward(L, a, row);
        for (int c = 0; c < a; c++) rest -= row[c] * row[c];
        row[a] = 1 / sqrt(rest);
    }
}

/* Replace the zeros in the gaps of z by their means given its other cells. b is room for m. */
ROW void fill_gaps(const double *K, int p, const int *gaps, int m, double *L, double *b,
                   double *z) {
    for (int a = 0; a < m; a++) b[a] = dot(K + gaps[a] * p, z, p);
    factor_gaps(K, p, gaps, m, L);
    forward(L, m, b);
    for (int a = m - 1; a >= 0; a--) {
        const double *row = L + a * (a + 1) / 2;
        const double shift = b[a] * row[a];
        for (int c = 0; c < a; c++) b[c] -= row[c] * shift;
        z[gaps[a]] = -shift;
    }
}

/* The greatest deviation of an observed cell of z, times its factor. z has 0 in its gaps.
 *
 * `table` has six rows: the centres, the spreads, and the factors for a cell that is below or
 * above its mean given the others, and below or above its column's mean.
 */
ROW double worst_cell(const double *K, const double *table, int p, const int *gaps, int m,
                      double *L, double *b, double *z) {
    double worst = 0;
    fill_gaps(K, p, gaps, m, L, b, z);
    for (int j = 0, next = 0; j < p; j++) {
        if (next < m && gaps[next] == j) {
            next++;
            continue;
        }
        for (int a = 0; a < m; a++) b[a] = K[j * p + gaps[a]];
        forward(L, m, b);
        double precision = K[j * p + j];
        for (int a = 0; a < m; a++) precision -= b[a] * b[a];
        const double given = dot(K + j * p, z, p) / sqrt(precision), alone = z[j] / table[p + j];
        const double first = given * table[(given < 0 ? 2 : 3) * p + j];
        const double second = alone * table[(alone < 0 ? 4 : 5) * p + j];
        worst = first > worst ? first : worst;
        worst = second > worst ? second : worst;
    }
    return worst;
}
