/* Small triangular matrices in double, for which LAPACK's work costs less than the calls around it.
 * They are compiled once, so every instruction set gives the same bits. */

/* It is infinite throughout if the matrix is singular. Only the upper triangle is read. */
__attribute__((noinline)) static int inverse(const Table *upper, double *out /* p x p */) {
    const Size p = upper->p;
    memset(out, 0, 8 * p * p);
    for (Size j = 0; j < p; j++) {
        if (cell(upper, j, j) == 0) {
            for (Size k = 0; k < p * p; k++) out[k] = INFINITY;
            break;
        }
        const double own = out[j * p + j] = 1 / cell(upper, j, j);
        for (Size i = 0; i < j; i++) {
            double sum = 0;
            for (Size k = i; k < j; k++) sum += out[i * p + k] * cell(upper, k, j);
            out[i * p + j] = 0 - sum * own;
        }
    }
    return 1;
}

/* `factored` of _backend.py. The greatest error is NaN if there is no root. */
static int factored(const Table *sums,    /* (p + 3) x p, as `moments` gives them */
                    const double *origin, /* p */
                    const double *noise,  /* p */
                    double *center,       /* p */
                    double *root,         /* p x p */
                    double *whitening,    /* p x p */
                    double divisor, double share, double *greatest) {
    const Size p = sums->p;
    for (Size j = 0; j < p; j++) center[j] = cell(sums, p, j) / cell(sums, p + 2, j);
    *greatest = NAN;
    for (Size i = 0; i < p; i++) {
        double *row = root + i * p;
        for (Size j = 0; j < p; j++)
            row[j] = j < i ? 0 : (cell(sums, i, j) - cell(sums, p, i) * center[j]) / divisor;
        for (Size k = 0; k < i; k++)
            for (Size j = i; j < p; j++) row[j] -= root[k * p + i] * root[k * p + j];
        if (!(row[i] > 0)) return 1;
        row[i] = sqrt(row[i]);
        for (Size j = i + 1; j < p; j++) row[j] /= row[i];
    }
    inverse(&(Table){(const char *)root, p, p, 8 * p, 8, 8}, whitening);
    double most = 0;
    for (Size j = 0; j < p; j++) {
        double error = 0;
        for (Size k = 0; k <= j; k++) {
            const double w = whitening[k * p + j];
            error += (cell(sums, p + 1, k) * share + noise[k]) * (w * w);
        }
        if (error != error) return 1;
        most = MAX(most, error), center[j] += origin[j];
    }
    *greatest = most;
    return 1;
}
