/* Errors and warnings. */

static const char *const categories_by_status[] = {"logEvents", "logStatusWarning", NULL, "logStatusError"};

/* Errors are logged whatever the settings. */
static void report(instance *fmu, int status, const char *format, va_list arguments)
{
    char message[1000];
    if (status > fmu->status) fmu->status = status;
    if (!fmu->logger || !(status == FAILED || fmu->logged_statuses & 1 << status)) return;
    vsnprintf(message, sizeof message, format, arguments);
    send_to_logger(fmu, status, categories_by_status[status], message);
}

static int fail(instance *fmu, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report(fmu, fmu->trying ? WARNED : FAILED, format, arguments);
    va_end(arguments);
    if (!fmu->trying) fmu->at.mode = TERMINATED;
    return 0;
}

static void warn_once(instance *fmu, int subject, const char *format, ...)
{
    va_list arguments;
    if (fmu->trying || fmu->at.warned & subject) return;
    fmu->at.warned |= subject;
    va_start(arguments, format);
    report(fmu, WARNED, format, arguments);
    va_end(arguments);
}

static inline void note(instance *fmu, const char *format, ...)
{
    va_list arguments;
    if (fmu->trying) return;
    va_start(arguments, format);
    report(fmu, SUCCEEDED, format, arguments);
    va_end(arguments);
}

static int out_of_memory(instance *fmu) { return fail(fmu, "There is not enough memory."); }

/* Every call starts here. Returns whether `function` may go on. */
static int enter(instance *fmu, const char *function, int modes)
{
    static const char *const names[] = {"Instantiated", "Initialization Mode", "Step Mode", "Event Mode", "Terminated"};
    int mode = 0;
    if (!fmu) return 0;
    fmu->status = SUCCEEDED;
    if (fmu->at.mode & modes) return 1;
    if (!modes) return fail(fmu, "%s is not supported by this FMU.", function);
    while (fmu->at.mode >> mode > 1) mode++;
    return fail(fmu, "%s is not allowed in the state %s.", function, names[mode]);
}

static int status_of(const instance *fmu) { return fmu ? fmu->status : FAILED; }

static int unsupported(instance *fmu, const char *function)
{
    enter(fmu, function, 0);
    return FAILED;
}

static int set_logging(instance *fmu, const char *function, int on, size_t count, const char *const *categories)
{
    int chosen = count ? 0 : ~0;
    if (!enter(fmu, function, ANY_MODE)) return FAILED;
    for (size_t i = 0; i < count; i++) {
        const char *name = categories && categories[i] ? categories[i] : "";
        int status = FAILED;
        while (status >= 0 && !(categories_by_status[status] && !strcmp(name, categories_by_status[status]))) status--;
        if (status < 0) return fail(fmu, "%s: there is no log category '%s'.", function, name), FAILED;
        chosen |= 1 << status;
    }
    fmu->logged_statuses = on ? fmu->logged_statuses | chosen : fmu->logged_statuses & ~chosen;
    return fmu->status;
}
