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

static double sign_for(const question *asked, double value) { return asked->slopes ? side_of(value) : value < 0 ? -1 : 1; }

static double hull_row(const hull_rows *rows, int row, const question *asked)
{
    int width = asked->width, last = rows->line_count - 1;
    double form[MAX_WIDTH], value = 0;
    fill(form, 0, width);
    for (int i = 0; i < last; i++) {
        double part = line_at(rows, rows->lines + i, row, asked->z, width), sign = i ? sign_for(asked, part) : 1;
        value += i ? magnitude(part) : part;
        for (int j = 0; j < width; j++) form[j] += sign * line_entry(rows, rows->lines + i, row, row * width + j);
    }
    for (int j = 0; j < width; j++) {
        double radius = line_entry(rows, rows->lines + last, row, row * width + j);
        value += radius * magnitude(asked->z[j]);
        form[j] += sign_for(asked, asked->z[j]) * radius;
    }
    if (asked->slopes) assign(asked->slopes, form, width);
    if (asked->along) asked->along[0] = inner(form, asked->start, width), asked->along[1] = inner(form, asked->move, width);
    return value;
}

/* A row is convex, so its tangent is no higher. */
static void scan_hull(const hull_rows *rows, const double *z, int width, scan *pass)
{
    const hull_line *radii = rows->lines + rows->line_count - 1;
    double sizes[MAX_WIDTH], slopes[MAX_WIDTH];
    for (int j = 0; j < width; j++) sizes[j] = magnitude(z[j]);
    for (int row = 0; row < rows->count && !pass->done; row++) {
        if (spares(pass, row) || (PLANS && pass->base && !watches_any(pass, row, 1))) continue;
        double value = line_at(rows, rows->lines, row, z, width) + line_at(rows, radii, row, sizes, width);
        for (const hull_line *line = rows->lines + 1; line < radii; line++) value += magnitude(line_at(rows, line, row, z, width));
        if (PLANS && pass->base && value > pass->floor) {
            const question asked = {pass->base, 0, 0, slopes, 0, width};
            value = hull_row(rows, row, &asked);
            value += inner(slopes, z, width) - inner(slopes, pass->base, width);
        }
        if (value > TOLERANCE) pass->broken |= band_of(pass, row);
        if (!(value <= pass->floor)) meet(pass, row, value);
    }
}
