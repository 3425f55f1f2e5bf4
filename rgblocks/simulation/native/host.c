/* Stopping a run, and asking its host for what only the host can do. */

static void stop_run(rg_run *run, int why)
{
    if (run->status == RG_RUNNING) run->status = why;
}

/* A program that holds several runs defines this, to learn which of them asks. */
#ifndef RG_SERVE
#define RG_SERVE(run, request) ((run)->host && (run)->host(request))
#endif

/* Whether the host did it. A run that has stopped asks nothing more. */
static int ask(rg_run *run, int request, int subject)
{
    run->subject = subject;
    if (run->status == RG_RUNNING && !RG_SERVE(run, request)) stop_run(run, RG_REFUSED);
    return run->status == RG_RUNNING;
}

/* Every long loop calls this once a turn, and ends if it gives 0. */
static int may_go_on(rg_run *run)
{
    if (run->poll_every && ++run->work_done >= run->poll_every) {
        run->work_done = 0;
        ask(run, RG_POLL, 0);
    }
    return run->status == RG_RUNNING;
}

static double call_untraced(rg_run *run, int method, int element, int count, const double *arguments)
{
    run->element = element;
    run->argument_count = count;
    run->arguments = arguments;
    return ask(run, RG_CALL, method) ? run->answer : NAN;
}
