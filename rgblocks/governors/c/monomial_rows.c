/* The rows of a lifted or linear set. */

static double monomial_at(const monomial_rows *rows, int m, const double *z)
{
    double value = 1;
    for (int d = 0; d < rows->degree; d++) value *= z[rows->factors[d * rows->monomials + m]];
    return value;
}

static void scan_monomials(const monomial_rows *rows, const double *z, int width, scan *pass)
{
    double factors[MAX_MONOMIALS], move[MAX_WIDTH], ceiling = 0, unused = 0;
    int used[MAX_MONOMIALS], terms = 0, padded = (rows->count + 7) / 8 * 8;
    int tangents = PLANS && pass->base;
    if (tangents) subtract(move, z, pass->base, width);
    for (int m = 0; m < rows->monomials; m++) {
        double value = tangents ? tangent_of(1, rows->factors + m, rows->monomials, rows->degree, pass->base, move, &unused) : monomial_at(rows, m, z);
        ceiling += rows->ceilings[m] * magnitude(value);
        if (value != 0) factors[terms] = value, used[terms++] = m * padded;
    }
    if (ceiling <= pass->floor) return; /* as it is near rest */
    for (int i = 0; i < rows->count && !pass->done; i += 8) {
        if (spares(pass, i)) continue;
        double a[2] = {0}, b[2] = {0}, c[2] = {0}, d[2] = {0}; /* pairs, which compilers keep in vectors */
        for (int j = 0; j < terms; j++) {
            const double *column = rows->coefficients + used[j] + i, factor = factors[j];
            for (int k = 0; k < 2; k++) {
                a[k] += factor * column[k], b[k] += factor * column[2 + k];
                c[k] += factor * column[4 + k], d[k] += factor * column[6 + k];
            }
        }
        double floor = smaller_of(pass->floor, TOLERANCE), above[2];
        for (int k = 0; k < 2; k++) above[k] = (a[k] <= floor) & (b[k] <= floor) & (c[k] <= floor) & (d[k] <= floor) ? 0 : 1;
        if (above[0] + above[1] == 0) continue;
        pass->broken |= band_of(pass, i);
        const double values[8] = {a[0], a[1], b[0], b[1], c[0], c[1], d[0], d[1]};
        for (int k = 0; k < 8; k++)
            if (!(values[k] <= pass->floor) && i + k < rows->count && !pass->done) meet(pass, i + k, values[k]);
    }
}

static double monomial_row(const monomial_rows *rows, int row, const question *asked)
{
    int count = rows->monomials, padded = (rows->count + 7) / 8 * 8;
    double value = 0;
    for (int m = 0; m < count; m++) {
        double coefficient = rows->coefficients[m * padded + row];
        value += coefficient * monomial_at(rows, m, asked->z);
        if (asked->slopes) add_slopes(asked->slopes, coefficient, rows->factors + m, count, rows->degree, asked->z);
        if (asked->along) add_along(asked->along, coefficient, rows->factors + m, count, rows->degree, asked->start, asked->move);
    }
    return value;
}
