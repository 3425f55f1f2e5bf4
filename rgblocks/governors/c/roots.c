/* Real roots of one-variable polynomials, whose coefficients run from the constant upwards. */

static double value_at(const double *p, int degree, double s)
{
    double total = 0;
    for (int k = degree; k >= 0; k--) total = total * s + p[k];
    return total;
}

/* Newton's method inside a bracket on which p is monotonic and changes sign. */
static double root_between(const double *p, int degree, double left, double right)
{
    double at_left = value_at(p, degree, left), at_right = value_at(p, degree, right);
    double s = left + (right - left) * at_left / (at_left - at_right);
    for (int round = 0; round < 100; round++) {
        double height = 0, slope = 0, step;
        for (int k = degree; k >= 0; k--) {
            slope = slope * s + height;
            height = height * s + p[k];
        }
        if ((height > 0) == (at_right > 0)) right = s; else left = s;
        step = slope != 0 ? height / slope : DBL_MAX;
        if (magnitude(step) <= 1e-14 * s) break;
        s = left < s - step && s - step < right ? s - step : (left + right) / 2;
        if (right - left <= 1e-15 * right) break;
    }
    return s;
}

/* The largest s in [0, end] with p(s) <= 0, or -1. */
static double last_nonpositive(const double *p, int degree, double end)
{
    double knots[MAX_DEGREE + 2] = {0}, slopes[MAX_DEGREE + 1][MAX_DEGREE + 1];
    int count = 1;
    if (value_at(p, degree, end) <= 0) return end;
    for (int k = 0; k <= degree; k++) slopes[0][k] = p[k];
    for (int order = 1; order < degree; order++)
        for (int k = 0; k <= degree - order; k++) slopes[order][k] = (k + 1) * slopes[order - 1][k + 1];
    /* Each derivative is monotonic between the sign changes of the next. */
    for (int order = degree - 1; order >= 1; order--) {
        double left = 0;
        int found = 1;
        knots[count] = end;
        for (int i = 1; i <= count; i++) {
            double right = knots[i];
            if ((value_at(slopes[order], degree - order, left) > 0) !=
                (value_at(slopes[order], degree - order, right) > 0))
                knots[found++] = root_between(slopes[order], degree - order, left, right);
            left = right;
        }
        count = found;
    }
    knots[count] = end;
    for (int i = count - 1; i >= 0; i--)
        if (value_at(p, degree, knots[i]) <= 0) return root_between(p, degree, knots[i], knots[i + 1]);
    return -1;
}
