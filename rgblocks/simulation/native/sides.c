/* The motion along surfaces on which comparisons would switch without end: the mean of the sides'
 * rates that stays on every surface, or the push of a latch that throws the states back. */

enum { NO_SLIDE = -1, EVERY_FREE_SLIDE = -2 };

static void copy(double *to, const double *from, int count) { memmove(to, from, count * sizeof(double)); }
static int first_mode(const rg_run *run) { return run->model->slots - run->model->modes; }
static int is_stair(const rg_run *run, int mode) { return run->model->guards[mode] == 2; }
static double level_of(const rg_run *run, int mode, double distance) { return is_stair(run, mode) ? floor(distance + 0.5) : 0; }
static int differs(double a, double b) { return a != b && !(isnan(a) && isnan(b)); }
static int sign_of(const rg_slide *slide) { return 1 - 2 * slide->side; }

/* Whether its two sides, and no latch, hold the rate at 0 as well. */
static int rests(const rg_slide *slide) { return slide->order == 2 && slide->free && !slide->strikes; }

/* The rate up to which a slide of order 2 is at rest. */
static double stillness(const rg_slide *slide) { return sqrt(8 * slide->tolerance * fabs(slide->authority)); }

static double *across(const rg_run *run, const rg_slide *slide)
{
    return run->sliding.sides + (size_t)(slide->place + 1) * (run->model->slots + run->model->modes);
}

static double *kick_of(const rg_run *run, const rg_slide *slide) { return run->sliding.kicks + (size_t)slide->place * run->model->states; }
static double *own_ties(const rg_run *run) { return run->sliding.sides + run->model->slots; }

/* Run a routine with another d. */
static void on_side(rg_run *run, double *d, rg_routine *routine, double t, const double *x, double *found)
{
    double *own = run->d;
    run->d = d;
    routine(run, t, x, found);
    run->d = own;
}

static double *velocity_in(const rg_run *run, double *d) { return d + run->model->surfaces->velocity; }
static double *at_kinks(const rg_run *run, double *d) { return velocity_in(run, d) + run->model->states + 1; }

/* Each mode's rate of this order. Without `rates`, along the velocity that is in d already. */
static void along(rg_run *run, int order, double t, double *d, const double *x, const double *rates, double *found)
{
    const rg_surfaces *surfaces = run->model->surfaces;
    if (rates) {
        copy(velocity_in(run, d), rates, run->model->states);
        velocity_in(run, d)[run->model->states] = 1;
    }
    on_side(run, d, order == 1 ? surfaces->drifts : surfaces->bends, t, x, found);
}

/* Two directions with nothing special about them tell parallel gradients from others. */
static void along_probes(rg_run *run, int order, double t, double *d, const double *x, double *found)
{
    for (int probe = 0; probe < 2; probe++) {
        for (int j = 1; j <= run->model->states + 1; j++)
            velocity_in(run, d)[j - 1] = 1 + fmod(probe ? (double)j * j * 0.4142135623730951 : j * 0.6180339887498949, 1);
        along(run, order, t, d, x, NULL, found + probe * run->model->modes);
    }
}

/* Of two gradients, each seen in two directions; 0 unless they are parallel. */
static double ratio_of(const double *one, const double *other, int stride)
{
    double ratio = other[0] != 0 ? one[0] / other[0] : 0;
    return fabs(one[stride] - ratio * other[stride]) <= PARALLEL * fabs(one[stride]) ? ratio : 0;
}

static int side_of(const rg_run *run, int index, int crossed)
{
    const rg_slide *slide = run->sliding.slides + index;
    return slide->side ^ (index == crossed || (crossed == EVERY_FREE_SLIDE && slide->free && !slide->strikes));
}

/* Put the modes that lie on a slide's surface on its side, in `values`, and mark them in `ties`. */
static void tie(rg_run *run, double t, double *d, const double *x, int crossed, double *ties)
{
    rg_sliding *all = &run->sliding;
    int modes = run->model->modes;
    double *slopes = all->slopes, *bends = slopes + 2 * modes, *distances = all->distances;
    memset(ties, 0, modes * sizeof(double));
    if (all->count) along_probes(run, 1, t, d, x, slopes);
    for (int i = 0; i < all->count; i++) {
        const rg_slide *slide = all->slides + i;
        double distance = distances[slide->mode] - slide->level;
        for (const int *mode = run->model->surfaces->moving; *mode >= 0; mode++) {
            double ratio = ratio_of(slopes + *mode, slopes + slide->mode, modes);
            double gap = distances[*mode] - ratio * distance, level = level_of(run, *mode, gap);
            if (ratio == 0 || !(fabs(gap - level) <= fabs(ratio) * (2 * slide->tolerance + 1e-9 * fabs(distance)))) continue;
            all->values[*mode] = level - is_stair(run, *mode) + (side_of(run, i, crossed) == (ratio > 0));
            ties[*mode] = 1;
        }
        if (slide->order != 2 || !slide->free) continue;
        /* The rate is held at 0 too, so a comparison of it sees only rounding. */
        along_probes(run, 2, t, d, x, bends);
        for (const int *mode = run->model->surfaces->moving; *mode >= 0; mode++) {
            double reach = fabs(ratio_of(slopes + *mode, bends + slide->mode, modes)) * stillness(slide);
            if (reach != 0 && fabs(distances[*mode]) <= reach) ties[*mode] = 1;
        }
    }
    for (int i = 0; i < all->count; i++) {
        int mode = all->slides[i].mode;
        all->values[mode] = all->slides[i].level - is_stair(run, mode) + side_of(run, i, crossed);
        ties[mode] = 1;
    }
}

/* Set the modes in d. Each pass settles those that read only what the one before has settled. */
static void freeze(rg_run *run, double t, double *d, const double *x, int crossed, double *ties)
{
    const rg_model *model = run->model;
    rg_sliding *all = &run->sliding;
    for (int pass = 0, moved = 1; moved && pass < model->modes + 2; pass++) {
        on_side(run, d, model->surfaces->distances, t, x, all->distances);
        model->decided(run, t, all->distances, all->values);
        tie(run, t, d, x, crossed, ties);
        moved = 0;
        for (int i = 0; i < model->modes; i++) moved |= differs(all->values[i], d[first_mode(run) + i]);
        copy(d + first_mode(run), all->values, model->modes);
        for (int i = 0; i < model->surfaces->roots; i++) {
            moved |= at_kinks(run, d)[i] != ties[model->surfaces->rooted[i]];
            at_kinks(run, d)[i] = ties[model->surfaces->rooted[i]];
        }
    }
}

/* Rewrite the latches of d, and those of x in `into` if it is given. Returns whether d has changed. */
static int latch_side(rg_run *run, double t, double *d, const double *x, double *into)
{
    const rg_model *model = run->model;
    int moved = 0;
    on_side(run, d, model->surfaces->latched, t, x, run->sliding.latched);
    for (int i = 0; i < model->latches; i++) {
        int place = model->surfaces->latch_places[i];
        if (place >= model->states) {
            moved |= d[place - model->states] != run->sliding.latched[i];
            d[place - model->states] = run->sliding.latched[i];
        } else if (into) {
            into[place] = run->sliding.latched[i];
        }
    }
    return moved;
}

static void settle_side(rg_run *run, double *d, int crossed, double *ties)
{
    freeze(run, run->t, d, run->x, crossed, ties);
    if (latch_side(run, run->t, d, run->x, NULL)) freeze(run, run->t, d, run->x, crossed, ties);
}

static const double *coming_in(rg_run *run, const rg_slide *slide, const double *x)
{
    for (int i = 0; i < run->model->states; i++) run->sliding.moved[i] = x[i] - kick_of(run, slide)[i];
    return run->sliding.moved;
}

static void build_sides(rg_run *run)
{
    int slots = run->model->slots;
    settle_side(run, run->d, NO_SLIDE, own_ties(run));
    for (int i = 0; i < run->sliding.count; i++) {
        const rg_slide *slide = run->sliding.slides + i;
        double *d = across(run, slide);
        copy(d, run->d, slots);
        if (slide->strikes)
            freeze(run, run->t, d, coming_in(run, slide, run->x), i, d + slots);
        else
            settle_side(run, d, i, d + slots);
    }
}

/* Each mode's rate on one side, in `slopes`. */
static const double *speeds_on(rg_run *run, double t, double *d, const double *x)
{
    on_side(run, d, run->model->rates, t, x, run->sliding.other);
    along(run, 1, t, d, x, run->sliding.other, run->sliding.slopes);
    return run->sliding.slopes;
}

/* A slide's authority of order 2 over the rate on the side d. */
static double grip_on(rg_run *run, const rg_slide *slide, double *d)
{
    double bends[2];
    for (int i = 0; i < 2; i++) {
        on_side(run, i ? across(run, slide) : run->d, run->model->rates, run->t, run->x, run->sliding.other);
        along(run, 2, run->t, d, run->x, run->sliding.other, run->sliding.slopes);
        bends[i] = run->sliding.slopes[slide->mode];
    }
    return sign_of(slide) * (bends[0] - bends[1]);
}

/* Every side's d, after the slides or the held values have changed. */
static void rebuild_sides(rg_run *run)
{
    int turned = 0;
    build_sides(run);
    for (rg_slide *slide = run->sliding.slides; slide < run->sliding.slides + run->sliding.count; slide++) {
        double own;
        if (!rests(slide)) continue;
        /* On a fold, the rate of one side may answer to the switch weakly or in reverse. */
        own = grip_on(run, slide, run->d);
        if (!(grip_on(run, slide, across(run, slide)) > own + PARALLEL * fabs(own))) continue;
        slide->side = 1 - slide->side;
        turned = 1;
    }
    if (turned) build_sides(run);
}

/* How much further the latch throws states that come in against the slide's kick. */
static void jump_of(rg_run *run, const rg_slide *slide, double t, const double *x, double *found)
{
    const rg_model *model = run->model;
    double *struck = run->sliding.latched, *calm = struck + model->latches;
    on_side(run, across(run, slide), model->surfaces->latched, t, coming_in(run, slide, x), struck);
    on_side(run, across(run, slide), model->surfaces->latched, t, x, calm);
    memset(found, 0, model->states * sizeof(double));
    for (int i = 0; i < model->latches; i++) {
        int place = model->surfaces->latch_places[i];
        if (place < model->states) found[place] = struck[i] - calm[i] + kick_of(run, slide)[place];
    }
}

static void find_pushes(rg_run *run, double t, double *d, const double *x, const double *rates, double *found)
{
    const rg_sliding *all = &run->sliding;
    for (int order = 1; order <= 2; order++)
        for (int i = 0, known = 0; i < all->count; i++) {
            if (all->slides[i].order != order) continue;
            if (!known++) along(run, order, t, order == 1 ? d : run->d, x, rates, all->slopes);
            found[i] = sign_of(all->slides + i) * all->slopes[all->slides[i].mode];
        }
}

/* The shares that cancel what `shares` holds on entry, for each free slide. One left open is 0. */
static void solve_shares(rg_run *run)
{
    rg_sliding *all = &run->sliding;
    int chosen[MAX_SLIDES], count = 0, width;
    double *rows = all->matrix;
    for (int i = 0; i < all->count; i++)
        if (all->slides[i].free) chosen[count++] = i;
    width = count + 1;
    for (int i = 0; i < count; i++) {
        for (int j = 0; j < count; j++) rows[i * width + j] = all->columns[(chosen[j] + 1) * all->count + chosen[i]];
        rows[i * width + count] = -all->shares[chosen[i]];
    }
    eliminate(rows, count);
    memset(all->shares, 0, all->count * sizeof(double));
    for (int i = 0; i < count; i++) all->shares[chosen[i]] = rows[i * width + count];
}

/* `own` plus each slide's share of its change, which lie `stride` apart. Rounding is taken for 0. */
static double mixed(const rg_sliding *all, double own, const double *changes, int stride)
{
    double size = fabs(own);
    for (int j = 0; j < all->count; j++) {
        if (all->shares[j] == 0) continue;
        own += all->shares[j] * changes[j * stride];
        size += fabs(all->shares[j] * changes[j * stride]);
    }
    return fabs(own) < CANCELLED * size ? 0 : own;
}

/* The mean rates. It also sets each slide's share, push and authority. */
static void mean_rates(rg_run *run, double t, const double *x, double *found)
{
    const rg_model *model = run->model;
    rg_sliding *all = &run->sliding;
    int states = model->states, count = all->count;
    model->rates(run, t, x, all->own);
    find_pushes(run, t, run->d, x, all->own, all->columns);
    for (int j = 0; j < count; j++) {
        const rg_slide *slide = all->slides + j;
        double *change = all->changes + j * states, *column = all->columns + (j + 1) * count;
        if (!slide->free) continue;
        if (slide->strikes) {
            jump_of(run, slide, t, x, change);
            for (int i = 0; i < states; i++) change[i] += all->own[i];
        } else {
            on_side(run, across(run, slide), model->rates, t, x, change);
        }
        find_pushes(run, t, slide->strikes ? run->d : across(run, slide), x, change, column);
        for (int i = 0; i < states; i++) change[i] -= all->own[i];
        for (int i = 0; i < count; i++) column[i] -= all->columns[i];
    }
    copy(all->shares, all->columns, count);
    solve_shares(run);
    for (int j = 0; j < count; j++) {
        rg_slide *slide = all->slides + j;
        slide->share = all->shares[j];
        slide->push = mixed(all, all->columns[j], all->columns + count + j, count);
        if (slide->free) slide->authority = -all->columns[(j + 1) * count + j];
    }
    for (int i = 0; i < states; i++) found[i] = mixed(all, all->own[i], all->changes + i, states);
}

/* How far the solver's errors and a last bounce can have put a state from the surfaces. */
static double explained_move(const rg_run *run, int i)
{
    const rg_sliding *all = &run->sliding;
    double limit = DRIFT * run->atol + smaller(DRIFT * run->rtol, sqrt(run->rtol)) * extent(run->span[2 * i], run->span[2 * i + 1], 1);
    for (int j = 0; j < all->count; j++) {
        const rg_slide *slide = all->slides + j;
        double bounce = slide->order == 2 && slide->authority != 0 ? 2 * stillness(slide) / slide->authority : 0;
        if (slide->free) limit += (100 * time_slack(run->t) + bounce) * fabs(all->changes[j * run->model->states + i]);
    }
    return limit;
}

/* Take out of x what is left of the distances, and of their rates along `velocity`. */
static void project_along(rg_run *run, const double *velocity)
{
    rg_sliding *all = &run->sliding;
    mean_rates(run, run->t, run->x, all->mean);
    run->model->surfaces->distances(run, run->t, run->x, all->distances);
    along(run, 1, run->t, run->d, run->x, velocity, all->slopes);
    for (int j = 0; j < all->count; j++) {
        const rg_slide *slide = all->slides + j;
        all->shares[j] = sign_of(slide) * (slide->order == 1 ? all->distances[slide->mode] - slide->level : all->slopes[slide->mode]);
    }
    solve_shares(run);
    for (int i = 0; i < run->model->states; i++) {
        all->moved[i] = mixed(all, run->x[i], all->changes + i, run->model->states);
        if (!(fabs(all->moved[i] - run->x[i]) <= explained_move(run, i))) return;
    }
    copy(run->x, all->moved, run->model->states);
}

static void project(rg_run *run)
{
    int resting = 0;
    for (int j = 0; j < run->sliding.count; j++) resting |= rests(run->sliding.slides + j);
    if (resting) project_along(run, run->sliding.own);
    project_along(run, run->sliding.mean);
}

/* The mean of a routine's `count` results over the sides, and if asked, in which they differ. */
static void mean_of(rg_run *run, rg_routine *routine, int count, double t, const double *x, double *found, double *differ)
{
    rg_sliding *all = &run->sliding;
    mean_rates(run, t, x, all->mean);
    routine(run, t, x, found);
    if (differ) memset(differ, 0, count * sizeof(double));
    for (int j = 0; j < all->count; j++) {
        double *change = all->results + j * count;
        if (all->slides[j].strikes) {
            all->shares[j] = 0;
            continue;
        }
        on_side(run, across(run, all->slides + j), routine, t, x, change);
        for (int i = 0; i < count; i++) {
            change[i] -= found[i];
            if (differ && change[i] != 0) differ[i] = 1;
        }
    }
    for (int i = 0; i < count; i++) found[i] = mixed(all, found[i], all->results + i, count);
}

/* Whether crossing the surfaces together does more than crossing each. */
static int slides_interact(rg_run *run)
{
    rg_sliding *all = &run->sliding;
    int states = run->model->states, crossed = 0;
    for (int j = 0; j < all->count; j++) crossed += all->slides[j].free && !all->slides[j].strikes;
    if (crossed < 2) return 0;
    copy(all->sides, run->d, run->model->slots);
    settle_side(run, all->sides, EVERY_FREE_SLIDE, all->kept);
    on_side(run, all->sides, run->model->rates, run->t, run->x, all->other);
    mean_rates(run, run->t, run->x, all->mean);
    for (int i = 0; i < states; i++) {
        double parts = 0, size = fabs(all->own[i]);
        for (int j = 0; j < all->count; j++) {
            if (!all->slides[j].free || all->slides[j].strikes) continue;
            parts += all->changes[j * states + i];
            size += fabs(all->changes[j * states + i]);
        }
        if (fabs(all->other[i] - all->own[i] - parts) > 1e-9 * size) return 1;
    }
    return 0;
}
