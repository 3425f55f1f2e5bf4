/* Keeping to the first plan, and checking for a few steps that it stays in the set. */

static int follower_resume(const void *data, law_memory *memory, const double *x, const double *r, double *v)
{
    (void)x, (void)r, (void)v;
    memory->work[0] = ((const design *)data)->checks;
    return LAW_OK;
}

static int follower_step(const void *data, law_memory *memory, const double *x, const double *r, double *v)
{
    const design *sets = data;
    allowance left = {2, 0, 0};
    double point[MAX_POINT];
    (void)r;
    shifted(sets, memory, x, point);
    adopt(sets, memory, point, v);
    return memory->work[0]-- > 0 && !holds(sets, point, &left) ? LAW_FALLBACK : LAW_OK;
}

/* Go on from a plan and a target that the host has set. */
static int law_resume(const void *data, law_memory *memory, const double *x, const double *r, double *v)
{
    (void)x, (void)v;
    assign(memory->r, r, ((const design *)data)->references);
    return LAW_OK;
}
