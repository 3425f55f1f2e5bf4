/* The rows of a hull set for linear limits. */

static double line_at(const hull_rows *rows, const hull_line *line, int row, const double *z, int width)
{
    double total = 0;
    if (line->doubles) return inner(line->doubles + row * width, z, width);
    if (line->shorts)
        for (int j = 0; j < width; j++) total += line->shorts[row * width + j] * z[j];
    else
        for (int j = 0; j < width; j++) total += line->bytes[row * width + j] * z[j];
    return total * rows->scales[line->scale[row]];
}

static double line_entry(const hull_rows *rows, const hull_line *line, int row, int at)
{
    if (line->doubles) return line->doubles[at];
    return (line->shorts ? line->shorts[at] : line->bytes[at]) * rows->scales[line->scale[row]];
}

/* The sign to take a size by. At a kink, a gradient takes neither side. */
static double sign_for(const question *asked, double value) { return value < 0 ? -1 : value > 0 || asked->along; }

static double hull_row(const hull_rows *rows, int row, const question *asked)
{
    int width = asked->width, last = rows->line_count - 1;
    double form[MAX_WIDTH];
    fill(form, 0, width);
    for (int i = 0; i <= last; i++) {
        const hull_line *line = rows->lines + i;
        double sign = i && i < last ? sign_for(asked, line_at(rows, line, row, asked->z, width)) : 1;
        for (int j = 0; j < width; j++)
            form[j] += (i < last ? sign : sign_for(asked, asked->z[j])) * line_entry(rows, line, row, row * width + j);
    }
    if (asked->slopes) assign(asked->slopes, form, width);
    if (asked->along) asked->along[0] = inner(form, asked->start, width), asked->along[1] = inner(form, asked->move, width);
    return inner(form, asked->z, width);
}

/* A row is convex, so its tangent is no higher. */
static void scan_hull(const hull_rows *rows, const double *z, int width, scan *pass)
{
    const hull_line *radii = rows->lines + rows->line_count - 1;
    double sizes[MAX_WIDTH], slopes[MAX_WIDTH];
    for (int j = 0; j < width; j++) sizes[j] = magnitude(z[j]);
    for (int row = 0; row < rows->count && !pass->done; row++) {
        if (PLANS && pass->base && !watches(pass, row)) continue;
        double value = line_at(rows, rows->lines, row, z, width) + line_at(rows, radii, row, sizes, width);
        for (const hull_line *line = rows->lines + 1; line < radii; line++) value += magnitude(line_at(rows, line, row, z, width));
        if (PLANS && pass->base && value > pass->floor) {
            const question asked = {pass->base, 0, 0, slopes, 0, width};
            hull_row(rows, row, &asked);
            value = inner(slopes, z, width);
        }
        if (!(value <= pass->floor)) meet(pass, row, value);
    }
}
