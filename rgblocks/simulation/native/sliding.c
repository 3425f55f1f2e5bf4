/* When a sliding mode begins, and when it ends. */

static double *sliding_flag(const rg_run *run) { return at_kinks(run, run->d) + run->model->surfaces->roots; }

/* Put into d the means of the signals that jump with the slides. */
static void average(rg_run *run, double t, const double *x)
{
    const rg_surfaces *surfaces = run->model->surfaces;
    double *flag = sliding_flag(run);
    *flag = 1;
    mean_of(run, surfaces->averaged, surfaces->means, t, x, flag + 1, flag + 1 + surfaces->means);
}

static void sliding_watch(rg_run *run, double t, const double *x, double *found)
{
    average(run, t, x);
    run->model->surfaces->restated(run, t, x, run->sliding.results);
    copy(found, run->sliding.results + run->model->surfaces->column_count, run->model->watched);
}

/* The row with what slides as it is after the tick. */
static void restate_row(rg_run *run)
{
    const rg_surfaces *surfaces = run->model->surfaces;
    double *found = run->sliding.results;
    surfaces->restated(run, run->t, run->x, found);
    for (int i = 0; i < surfaces->column_count; i++) run->row[surfaces->columns[i]] = found[i];
    copy(run->row + run->model->logged, found + surfaces->column_count, run->model->watched);
}

/* Keep a jump as the slide's kick, at a size that rounding does not touch. */
static void keep_kick(rg_run *run, const rg_slide *slide, const double *jump)
{
    double size = 0;
    for (int i = 0; i < run->model->states; i++) size = larger(size, fabs(jump[i]) / (1 + fabs(run->x[i])));
    for (int i = 0; i < run->model->states && 0 < size && size < INFINITY; i++) kick_of(run, slide)[i] = jump[i] / size;
}

/* Note where the slides are, at the end of a step. */
static void look_at_slides(rg_run *run, double t)
{
    rg_sliding *all = &run->sliding;
    run->model->surfaces->distances(run, t, run->x, all->distances);
    for (rg_slide *slide = all->slides; slide < all->slides + all->count; slide++) {
        slide->seen = all->distances[slide->mode];
        if (!slide->strikes) continue;
        jump_of(run, slide, t, run->x, all->other);
        keep_kick(run, slide, all->other);
    }
    average(run, t, run->x);
}

/* It turns negative when the slide has to change. */
static double room_of(const rg_slide *slide)
{
    if (!slide->free) return SHARE_SLACK - slide->push / slide->authority;
    return (slide->share + SHARE_SLACK) * (slide->strikes ? 1 : 1 + SHARE_SLACK - slide->share);
}

static int has_left(const rg_slide *slide, const double *distances, double tolerances)
{
    return !slide->free && sign_of(slide) * (slide->level - distances[slide->mode]) > tolerances * slide->tolerance;
}

/* Whether the side whose rate is not held has come to move. */
static int stirs(rg_run *run, const rg_slide *slide, double t, const double *x, double margin)
{
    return rests(slide) && fabs(speeds_on(run, t, across(run, slide), x)[slide->mode]) > margin * stillness(slide);
}

static int changed_on_side(rg_run *run, double t, double *d, const double *x, const double *ties, double *distances)
{
    on_side(run, d, run->model->surfaces->distances, t, x, distances);
    run->model->decided(run, t, distances, run->sliding.values);
    for (int i = 0; i < run->model->modes; i++)
        if (ties[i] == 0 && differs(run->sliding.values[i], d[first_mode(run) + i])) return i;
    return -1;
}

/* As changed_mode(), with a mode changed if the slides have to, and a guard for each in `seen`. */
static int changed_while_sliding(rg_run *run, double t, const double *x, double *seen)
{
    const rg_model *model = run->model;
    rg_sliding *all = &run->sliding;
    int changed;
    average(run, t, x);
    changed = changed_on_side(run, t, run->d, x, own_ties(run), seen);
    for (int j = 0; j < all->count && changed < 0; j++) {
        const rg_slide *slide = all->slides + j;
        double *d = across(run, slide);
        if (!((seen[model->modes + j] = room_of(slide)) >= 0) || has_left(slide, seen, 4) || stirs(run, slide, t, x, 2)) return slide->mode;
        if (slide->free && !slide->strikes) changed = changed_on_side(run, t, d, x, d + model->slots, all->distances);
    }
    for (int i = 0; i < model->modes; i++)
        if (own_ties(run)[i] != 0) seen[i] = 0;
    if (changed >= 0 || run->ignores_stops) return changed;
    model->stopping(run, t, x, run->found);
    for (int i = 0; i < model->stops; i++)
        if (run->found[i] > 0) return 0;
    return -1;
}

/* How near to its surface a mode is on it: a tenth of what the solver may be off by. */
static double tolerance_of(rg_run *run, int mode)
{
    rg_sliding *all = &run->sliding;
    int states = run->model->states, modes = run->model->modes;
    if (!all->has_tolerances) memset(all->tolerances, 0, modes * sizeof(double));
    for (int j = 0; !all->has_tolerances && j <= states; j++) {
        double *velocity = memset(velocity_in(run, run->d), 0, (states + 1) * sizeof(double));
        velocity[j] = j == states ? 100 * time_slack(run->t)
            : 0.1 * (run->atol + run->rtol * extent(run->span[2 * j], run->span[2 * j + 1], 1e-6)) + 4 * ROUNDING * fabs(run->x[j]);
        along(run, 1, run->t, run->d, run->x, NULL, all->values);
        for (int i = 0; i < modes; i++) all->tolerances[i] += fabs(all->values[i]);
    }
    all->has_tolerances = 1;
    return all->tolerances[mode];
}

static void remove_slide(rg_sliding *all, int index)
{
    memmove(all->slides + index, all->slides + index + 1, (--all->count - index) * sizeof(rg_slide));
}

/* Freeze the modes, and end the slides that have left their surfaces or were thrown off. */
static void release(rg_run *run)
{
    rg_sliding *all = &run->sliding;
    for (int count = -1; count != all->count;) {
        freeze(run, run->t, run->d, run->x, NO_SLIDE, own_ties(run));
        run->model->surfaces->distances(run, run->t, run->x, all->distances);
        count = all->count;
        for (int j = count - 1; j >= 0; j--) {
            rg_slide *slide = all->slides + j;
            int stays;
            slide->tolerance = tolerance_of(run, slide->mode);
            stays = fabs(all->distances[slide->mode] - slide->seen) <= 2 * slide->tolerance;
            stays &= slide->order == 1 || fabs(speeds_on(run, run->t, run->d, run->x)[slide->mode]) <= stillness(slide);
            if (!stays || has_left(slide, all->distances, 2) || stirs(run, slide, run->t, run->x, 1)) remove_slide(all, j);
        }
    }
}

/* Change the first slide that cannot be as it is. Returns whether there was one. */
static int correct_a_slide(rg_sliding *all)
{
    for (int j = 0; j < all->count; j++) {
        rg_slide *slide = all->slides + j;
        if (!slide->free) {
            if (!(slide->push > SHARE_SLACK / 2 * slide->authority)) continue;
            slide->free = 1;
        } else if (!(0 < slide->authority && slide->authority < INFINITY && isfinite(slide->share))) {
            remove_slide(all, j);
        } else if (slide->share < -SHARE_SLACK / 2) {
            slide->free = 0;
        } else if (!slide->strikes && slide->share > 1 + SHARE_SLACK / 2) {
            slide->free = 0;
            slide->side = 1 - slide->side;
        } else {
            continue;
        }
        return 1;
    }
    return 0;
}

static void balance(rg_run *run)
{
    for (int tries = 4 * run->sliding.count + 8;; tries--) {
        rebuild_sides(run);
        if (!tries) return;
        mean_rates(run, run->t, run->x, run->sliding.mean);
        if (!correct_a_slide(&run->sliding)) return;
    }
}

/* What is compared must not itself jump between the sides, nor its rate for order 2. */
static int is_one_surface(rg_run *run, const rg_slide *slide)
{
    rg_sliding *all = &run->sliding;
    double distance, speed = speeds_on(run, run->t, run->d, run->x)[slide->mode], there;
    run->model->surfaces->distances(run, run->t, run->x, all->distances);
    distance = all->distances[slide->mode];
    for (const rg_slide *other = all->slides; other < all->slides + all->count; other++) {
        if (!other->free || other->strikes) continue;
        on_side(run, across(run, other), run->model->surfaces->distances, run->t, run->x, all->distances);
        if (all->distances[slide->mode] != distance) return 0;
        if (slide->order == 1) continue;
        there = speeds_on(run, run->t, across(run, other), run->x)[slide->mode];
        if (there != speed && !(fabs(there) <= stillness(slide) && fabs(speed) <= stillness(slide))) return 0;
    }
    return 1;
}

/* Add a slide. It starts as one that leaves, so that it stays so if the others hold it already. */
static void join(rg_run *run, rg_slide trial)
{
    rg_sliding *all = &run->sliding;
    rg_slide *slide = all->slides + all->count++;
    int fits;
    *slide = trial;
    rebuild_sides(run);
    mean_rates(run, run->t, run->x, all->mean);
    fits = is_one_surface(run, slide) && 0 < slide->authority && slide->authority < INFINITY;
    slide->free = 0;
    if (!fits) all->count--;
    balance(run);
}

/* Before a trial. Returns the number of slides. */
static int keep_slides(rg_run *run)
{
    memcpy(run->sliding.kept_slides, run->sliding.slides, run->sliding.count * sizeof(rg_slide));
    copy(run->sliding.kept, run->d, run->model->slots);
    return run->sliding.count;
}

/* After it: unless both sides of a new slide lead to it, put back the `count` that were kept. */
static int trial_holds(rg_run *run, int count)
{
    rg_sliding *all = &run->sliding;
    for (const rg_slide *slide = all->slides; slide < all->slides + all->count; slide++) {
        int is_new = 1;
        for (int j = 0; j < count; j++) is_new &= all->kept_slides[j].mode != slide->mode || all->kept_slides[j].order != slide->order;
        if (is_new && slide->free && 0 < slide->share && (slide->strikes || slide->share < 1)) return 1;
    }
    memcpy(all->slides, all->kept_slides, (all->count = count) * sizeof(rg_slide));
    copy(run->d, all->kept, run->model->slots);
    if (count)
        rebuild_sides(run);
    else
        memset(own_ties(run), 0, run->model->modes * sizeof(double));
    return 0;
}

static int holds(rg_run *run, rg_slide trial)
{
    int count = keep_slides(run);
    join(run, trial);
    return trial_holds(run, count);
}

static int unused_place(const rg_sliding *all)
{
    for (int place = 0;; place++) {
        int used = 0;
        for (int j = 0; j < all->count; j++) used |= all->slides[j].place == place;
        if (!used) return place;
    }
}

/* A mode's first two rates, with the roots that are near their kinks taken to be at them. */
static void rates_of(rg_run *run, int mode, double *speed, double *bend)
{
    rg_sliding *all = &run->sliding;
    const rg_surfaces *surfaces = run->model->surfaces;
    surfaces->distances(run, run->t, run->x, all->distances);
    copy(all->kept, at_kinks(run, run->d), surfaces->roots);
    for (int i = 0; i < surfaces->roots; i++)
        if (fabs(all->distances[surfaces->rooted[i]]) <= tolerance_of(run, surfaces->rooted[i])) at_kinks(run, run->d)[i] = 1;
    mean_rates(run, run->t, run->x, all->mean);
    along(run, 1, run->t, run->d, run->x, all->mean, all->slopes);
    *speed = all->slopes[mode];
    along(run, 2, run->t, run->d, run->x, all->mean, all->slopes);
    *bend = all->slopes[mode];
    copy(at_kinks(run, run->d), all->kept, surfaces->roots);
}

/* Begin a slide if the motion comes straight back to a mode that has this value. If a latch
 * `strikes`, it is the side on which that does not act that is kept. */
static int admit(rg_run *run, int mode, double value, int strikes)
{
    rg_sliding *all = &run->sliding;
    const rg_surfaces *surfaces = run->model->surfaces;
    rg_slide slide = {.mode = mode, .order = 1, .strikes = strikes, .free = 1};
    double speed, bend, moment = 100 * time_slack(run->t), reach;
    if (own_ties(run)[mode] != 0 || all->count == surfaces->capacity) return 0;
    surfaces->distances(run, run->t, run->x, all->distances);
    slide.seen = all->distances[mode];
    slide.level = level_of(run, mode, slide.seen);
    slide.side = (value > slide.level - is_stair(run, mode)) ^ strikes;
    rates_of(run, mode, &speed, &bend);
    speed *= sign_of(&slide);
    bend *= sign_of(&slide);
    if (!(speed > 0 || bend > 0)) return 0;
    slide.tolerance = tolerance_of(run, mode);
    reach = slide.tolerance + fabs(speed) * moment;
    if (!(fabs(slide.seen - slide.level) <= reach && reach < INFINITY)) return 0;
    slide.place = unused_place(all);
    if (strikes) keep_kick(run, &slide, all->jump);
    if (speed > 0 && holds(run, slide)) return 1;
    if (!(0 < bend && bend < INFINITY)) return 0;
    slide.order = 2;
    slide.authority = bend;
    if (speed * speed <= 2 * bend * slide.tolerance || fabs(speed) <= bend * moment) return holds(run, slide);
    if (speed < 0) run->h = smaller(run->h, -2 * BOUNCES_A_STEP * speed / bend);
    return 0;
}

/* Try all the near surfaces together: the states may circle where they meet. */
static void gather(rg_run *run)
{
    const rg_surfaces *surfaces = run->model->surfaces;
    rg_sliding *all = &run->sliding;
    double *distances = run->seen, *near = distances + run->model->modes;
    int trials = 0, count;
    surfaces->distances(run, run->t, run->x, distances);
    for (const int *mode = surfaces->moving; *mode >= 0; mode++) {
        double tolerance = tolerance_of(run, *mode), gap = distances[*mode] - level_of(run, *mode, distances[*mode]);
        near[*mode] = own_ties(run)[*mode] == 0 && fabs(gap) < tolerance && tolerance < INFINITY;
        trials += near[*mode] != 0;
    }
    if (!trials || trials + all->count < 2) return;
    count = keep_slides(run);
    for (const int *mode = surfaces->moving; *mode >= 0 && all->count < surfaces->capacity; mode++) {
        rg_slide slide = {.mode = *mode, .order = 1, .free = 1, .seen = distances[*mode]};
        if (near[*mode] == 0 || own_ties(run)[*mode] != 0) continue;
        slide.level = level_of(run, *mode, slide.seen);
        slide.side = all->kept[first_mode(run) + *mode] > slide.level - is_stair(run, *mode);
        slide.tolerance = tolerance_of(run, *mode);
        slide.place = unused_place(all);
        join(run, slide);
    }
    if (!count) trial_holds(run, count);
}

/* Hold the rate too, on each near surface that neither side moves across. */
static void rest_on_folds(rg_run *run)
{
    const rg_surfaces *surfaces = run->model->surfaces;
    rg_sliding *all = &run->sliding;
    surfaces->distances(run, run->t, run->x, run->seen);
    for (const int *mode = surfaces->moving; *mode >= 0; mode++) {
        rg_slide slide = {.mode = *mode, .order = 2, .free = 1, .seen = run->seen[*mode]}, *old = NULL;
        double speed, bend;
        int count;
        slide.level = level_of(run, *mode, slide.seen);
        slide.tolerance = tolerance_of(run, *mode);
        for (int j = 0; j < all->count; j++)
            if (all->slides[j].mode == *mode) old = all->slides + j;
        if (old && old->order == 1 && !old->strikes) {
            speed = fabs(speeds_on(run, run->t, run->d, run->x)[*mode]);
            speed = larger(speed, fabs(speeds_on(run, run->t, across(run, old), run->x)[*mode]));
            bend = grip_on(run, old, run->d);
            bend = larger(bend, grip_on(run, old, across(run, old)));
        } else if (own_ties(run)[*mode] == 0 && fabs(slide.seen - slide.level) < slide.tolerance && all->count < surfaces->capacity) {
            rates_of(run, *mode, &speed, &bend);
            bend = fabs(bend);
        } else {
            continue;
        }
        if (!(speed * speed < 2 * bend * slide.tolerance && bend * slide.tolerance < INFINITY)) continue;
        slide.side = run->d[first_mode(run) + *mode] > slide.level - is_stair(run, *mode);
        slide.authority = bend;
        slide.place = old ? old->place : unused_place(all);
        count = keep_slides(run);
        if (old) remove_slide(all, (int)(old - all->slides));
        join(run, slide);
        trial_holds(run, count);
    }
}

/* The modes' results as the states are now. */
static void read_modes(rg_run *run, double *found)
{
    run->model->compared(run, run->t, run->x, run->seen);
    run->model->decided(run, run->t, run->seen, found);
}

/* Rewrite the latches and freeze the comparisons, then begin and end slides. */
static void settle_slides(rg_run *run, int switched)
{
    const rg_model *model = run->model;
    rg_sliding *all = &run->sliding;
    double *frozen = run->d + first_mode(run), *distances = run->seen;
    int jumped = 0;
    all->has_tolerances = 0;
    copy(all->was, frozen, model->modes);
    copy(all->struck, frozen, model->modes);
    copy(all->before, run->x, model->states);
    if (all->count) {
        release(run);
        copy(all->struck, frozen, model->modes);
        latch_side(run, run->t, run->d, all->before, run->x);
        release(run);
        balance(run);
    } else {
        if (switched) read_modes(run, all->struck);
        model->latch(run, run->t, run->x, run->found);
        read_modes(run, frozen);
    }
    model->surfaces->distances(run, run->t, run->x, distances);
    for (int i = 0; i < model->states; i++) jumped |= (all->jump[i] = run->x[i] - all->before[i]) != 0;
    for (const int *mode = model->surfaces->moving; *mode >= 0; mode++) {
        int crossed = all->struck[*mode] != all->was[*mode];
        if (crossed && jumped && admit(run, *mode, all->struck[*mode], 1)) continue;
        if (crossed || distances[*mode] == level_of(run, *mode, distances[*mode])) admit(run, *mode, frozen[*mode], 0);
    }
    if (switched && memcmp(all->struck, all->was, model->modes * sizeof(double))) {
        gather(run);
        rest_on_folds(run);
    }
    if (!all->count) {
        memset(own_ties(run), 0, model->modes * sizeof(double));
        memset(sliding_flag(run), 0, (1 + 2 * model->surfaces->means) * sizeof(double));
    } else if (slides_interact(run)) {
        run->culprit = all->slides[all->count - 1].mode;
        stop_run(run, RG_SLIDING);
    } else {
        project(run);
        look_at_slides(run, run->t);
    }
}
