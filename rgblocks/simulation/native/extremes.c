/* The least and greatest value of each watched expression, between the samples too.
 *
 * A step is sampled at nine nodes. One that could hold an extreme is interpolated, or split in
 * four if nine nodes do not resolve it.
 */

static void take_peak(rg_peaks *peaks, int side, double size, double t)
{
    if (size > peaks->size[side]) {
        peaks->size[side] = size;
        peaks->time[side] = t;
    }
}

static void take_value(rg_peaks *peaks, double value, double t)
{
    if (isfinite(value)) {
        take_peak(peaks, 0, -value, t);
        take_peak(peaks, 1, value, t);
    } else {
        peaks->undefined = smaller(peaks->undefined, t);
    }
}

static int is_monotonic(const double *series)
{
    double others = 0;
    for (int k = 2; k < 9; k++) others += k * k * fabs(series[k]);
    return fabs(series[1]) >= others;
}

/* How far sign times a Chebyshev series rises above its start, and where in [0, 1] it does. */
static double rise_of(const double *series, double sign, double *place)
{
    double fine[FINE_POINTS], slope, bend, vertex;
    int top = 0, middle;
    for (int j = 0; j < FINE_POINTS; j++) {
        double u = 2.0 * j / (FINE_POINTS - 1) - 1, next = 0, after = 0;
        for (int k = 8; k > 0; k--) {
            double here = series[k] + 2 * u * next - after;
            after = next;
            next = here;
        }
        fine[j] = sign * (u * next - after);
        if (fine[j] > fine[top]) top = j;
    }
    middle = top < 1 ? 1 : top > FINE_POINTS - 2 ? FINE_POINTS - 2 : top;
    slope = (fine[middle + 1] - fine[middle - 1]) / 2;
    bend = fine[middle - 1] - 2 * fine[middle] + fine[middle + 1];
    vertex = bend < 0 ? smaller(larger(-slope / bend, -1), 1) : 0;
    *place = (double)top / (FINE_POINTS - 1);
    return larger(fine[top], fine[middle] + slope * vertex + bend * vertex * vertex / 2) - fine[0];
}

/* Take in one expression's nodes. Returns how far they are from resolving it if that matters, or 0. */
static double search_nodes(rg_peaks *peaks, const double *values, int stride, const double *times)
{
    double series[9], tops[2] = {-values[0], values[0]}, total = values[0], tail, range, reach, scale, rough = 0;
    for (int j = 1; j < 9; j++) {
        tops[0] = larger(tops[0], -values[j * stride]);
        tops[1] = larger(tops[1], values[j * stride]);
        total += values[j * stride];
    }
    if (!isfinite(total)) {
        rg_peaks own = {{-INFINITY, -INFINITY}, {0, 0}, INFINITY};
        for (int j = 0; j < 9; j++) take_value(&own, values[j * stride], times[j]);
        tops[0] = own.size[0], tops[1] = own.size[1];
        peaks->undefined = smaller(peaks->undefined, own.undefined);
    }
    range = tops[0] + tops[1];
    if (!(tops[0] + 2 * range >= peaks->size[0] || tops[1] + 2 * range >= peaks->size[1] || !isfinite(total))) return 0;
    for (int side = 0; side < 2; side++)
        for (int j = 8; tops[side] > peaks->size[side]; j--)
            if (values[j * stride] == (side ? tops[1] : -tops[0])) take_peak(peaks, side, tops[side], times[j]);
    weigh_changes(SERIES_BY_NODE, values + stride, stride, values[0], series + 1);
    tail = fabs(series[7]) + fabs(series[8]);
    /* Nodes that do not follow the curve say little of how far it goes. */
    reach = (tail <= 1e-3 * range ? 0.1 : 2.0) * range;
    scale = extent(-peaks->size[0], peaks->size[1], 1e-7);
    for (int side = 0; side < 2; side++) {
        double sign = side ? 1 : -1, place, size;
        if (!(tops[side] + reach > peaks->size[side] + 1e-12 * scale)) continue;
        if (!(tail <= 1e-7 * scale)) {
            rough = isfinite(tail) ? tail : range;
        } else if (!is_monotonic(series)) {
            size = sign * values[0] + rise_of(series, sign, &place);
            take_peak(peaks, side, size, times[0] + place * (times[8] - times[0]));
        }
    }
    return rough;
}

static void watch_nodes(rg_run *run, double low, double width, double *times)
{
    const rg_model *model = run->model;
    double s[9], *points = run->slopes, *live = run->found + 9 * model->watched;
    for (int j = 0; j < 9; j++) {
        s[j] = low + width * WATCH_NODES[j];
        times[j] = run->start + run->length * s[j];
    }
    times[8] *= 1 - 4e-14; /* the end of a step lies before any jump there */
    states_at_each(run, listed_or_all(run, model->watch_states), s, points);
    states_at(run, listed_or_all(run, model->watch_states), s[8]);
    for (int j = 0; j < 9; j++) {
        const double *x = j < 8 ? points + j * model->states : run->point;
        double *values = run->found + j * model->watched;
        if (slide_count(run) && model->surfaces->watch_slides) {
            sliding_watch(run, times[j], x, values);
            continue;
        }
        model->watch(run, times[j], x, values);
        for (int i = 0; model->modes && i < model->watched; i++) {
            /* A frozen branch may be taken a little past its domain. */
            if (isfinite(values[i])) continue;
            model->live_watch(run, times[j], x, live);
            values[i] = live[i];
        }
    }
}

static void search_extremes(rg_run *run)
{
    struct { double low, width; int splits; } open[3 * MAX_SPLITS + 1], part = {0, 0, 0};
    int count = 1, watched = run->model->watched, hopeless = 0;
    part.width = (run->t - run->start) / run->length;
    open[0] = part;
    while (count && may_go_on(run)) {
        double times[9];
        int rough = 0;
        part = open[--count];
        watch_nodes(run, part.low, part.width, times);
        for (int i = 0; i < watched; i++) {
            double tail = search_nodes(run->peaks + i, run->found + i, watched, times);
            if (!(tail > run->noise[i])) continue;
            rough = 1;
            /* What no splitting resolves, in many places, is rounding noise. */
            if (part.splits == MAX_SPLITS && ++hopeless > MAX_ROUGH_PLACES) run->noise[i] = 4 * tail;
        }
        for (int k = 3; rough && part.splits < MAX_SPLITS && k >= 0; k--, count++) {
            open[count].low = part.low + k * part.width / 4;
            open[count].width = part.width / 4;
            open[count].splits = part.splits + 1;
        }
    }
}
