/* A polynomial limit with a table for each instant. */

/* `from`, then if folded its entries past the first, with the signs of z. Returns the length. */
static int unfolded(const factored_rows *rows, const double *z, int width, const double *from, double *out)
{
    assign(out, from, width);
    for (int j = 1; rows->folded && j < width; j++) out[width + j - 1] = z[j] < 0 ? -from[j] : from[j];
    return rows->folded ? 2 * width - 1 : width;
}

static void factored_variables(const factored_rows *rows, int instant, const double *wide, int length, double *u)
{
    int outputs = rows->value.outputs;
    u[0] = 1;
    product(u + 1, rows->maps + instant * outputs * length, outputs, length, wide);
    for (int t = 0; t < rows->weight_count; t++) u[1 + outputs + t] = rows->weights[instant * rows->weight_count + t];
}

static void scan_factored(const factored_rows *rows, const double *z, int width, scan *pass)
{
    const formula *f = &rows->value;
    const double *base = PLANS && pass->base ? pass->base : z;
    double wide[2 * MAX_WIDTH], far[2 * MAX_WIDTH], u[MAX_VARIABLES], move[MAX_VARIABLES], nominal, spread;
    int length = unfolded(rows, base, width, base, wide);
    assign(far, z, width);
    for (int j = 1; PLANS && rows->folded && j < width; j++) far[width + j - 1] = wide[width + j - 1] + side_of(base[j]) * (z[j] - base[j]);
    for (int i = 0; i < rows->count && !pass->done; i++) {
        int row = i * f->sides;
        if (spares(pass, row) || (base != z && !watches_any(pass, row, f->sides))) continue;
        factored_variables(rows, i, wide, length, u);
        if (base != z) {
            factored_variables(rows, i, far, length, move);
            subtract(move, move, u, 1 + f->outputs + rows->weight_count);
            nominal = nominal_tangent(f, u, move), spread = spread_tangent(f, u, move);
        } else
            nominal = polynomial_of(f, 0, u), spread = spread_of(f, u);
        for (int side = 0; side < f->sides && !pass->done; side++, row++) {
            double value = f->signs[side] * nominal + spread - rows->bounds[row];
            if (value > TOLERANCE) pass->broken |= band_of(pass, i * f->sides);
            if (!(value <= pass->floor)) meet(pass, row, value);
        }
    }
}

static double factored_row(const factored_rows *rows, int row, const question *asked)
{
    const formula *f = &rows->value;
    double wide[2 * MAX_WIDTH];
    restated room;
    int width = asked->width, instant = row / f->sides, length = unfolded(rows, asked->z, width, asked->z, wide);
    const double *maps = rows->maps + instant * f->outputs * length;
    factored_variables(rows, instant, wide, length, room.u);
    question own = restate(&room, 1 + f->outputs + rows->weight_count, asked);
    if (asked->along) {
        unfolded(rows, asked->z, width, asked->start, wide);
        product(room.start + 1, maps, f->outputs, length, wide);
        unfolded(rows, asked->z, width, asked->move, wide);
        product(room.move + 1, maps, f->outputs, length, wide);
        asked->along[0] -= rows->bounds[row];
    }
    double value = formula_row(f, row % f->sides, &own) - rows->bounds[row];
    if (own.slopes) {
        left_product(wide, own.slopes + 1, maps, f->outputs, length);
        assign(asked->slopes, wide, width);
        for (int j = 1; rows->folded && j < width; j++)
            asked->slopes[j] += side_of(asked->z[j]) * wide[width + j - 1];
    }
    return value;
}
