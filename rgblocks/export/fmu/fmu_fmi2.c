/* The functions of FMI 2.0 for Co-Simulation. */
#if !defined(FMI2_FUNCTION_PREFIX) && !defined(NO_FUNCTION_PREFIX)
#define FMI2_FUNCTION_PREFIX FUNCTION_PREFIX
#endif
#include "fmi2Functions.h"

/* The logger reads % as printf() does, and # as the start of a value reference. */
static void send_to_logger(const instance *fmu, int status, const char *category, const char *message)
{
    char escaped[2048], *end = escaped;
    for (; *message && end < escaped + sizeof escaped - 2; *end++ = *message++)
        if (*message == '%' || *message == '#') *end++ = *message;
    *end = 0;
    ((fmi2CallbackLogger)fmu->logger)(fmu->environment, fmu->name, (fmi2Status)status, category, escaped);
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logs)
{
    if (!callbacks) return NULL;
    return new_instance(name, guid, (void (*)(void))callbacks->logger, callbacks->componentEnvironment, logs,
                        type == fmi2CoSimulation ? NULL : "This FMU is for Co-Simulation only.");
}

void fmi2FreeInstance(fmi2Component fmu) { free_instance(fmu); }

fmi2Status fmi2SetDebugLogging(fmi2Component fmu, fmi2Boolean on, size_t count, const fmi2String categories[])
{
    return set_logging(fmu, __func__, on, count, categories);
}

fmi2Status fmi2SetupExperiment(fmi2Component fmu, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop)
{
    set_experiment(fmu, __func__, has_tolerance ? tolerance : INFINITY, start, has_stop ? stop : INFINITY);
    return status_of(fmu);
}

fmi2Status fmi2EnterInitializationMode(fmi2Component fmu) { return change_mode(fmu, __func__, INSTANTIATED, INITIALISING); }
fmi2Status fmi2ExitInitializationMode(fmi2Component fmu) { return end_initialisation(fmu, __func__); }
fmi2Status fmi2Terminate(fmi2Component fmu) { return change_mode(fmu, __func__, STEPPING, TERMINATED); }
fmi2Status fmi2Reset(fmi2Component fmu) { return reset(fmu, __func__); }

fmi2Status fmi2DoStep(fmi2Component fmu, fmi2Real from, fmi2Real length, fmi2Boolean never_back)
{
    return do_step(fmu, __func__, from, length) && ((instance *)fmu)->at.ended ? fmi2Discard : (fmi2Status)status_of(fmu);
}

#define REFERENCED fmi2Component fmu, const fmi2ValueReference references[], size_t count

fmi2Status fmi2GetReal(REFERENCED, fmi2Real values[]) { GET(REAL, fmi2Real, count); }
fmi2Status fmi2GetInteger(REFERENCED, fmi2Integer values[]) { GET(INTEGER, fmi2Integer, count); }
fmi2Status fmi2GetBoolean(REFERENCED, fmi2Boolean values[]) { GET(BOOLEAN, fmi2Boolean, count); }
fmi2Status fmi2SetReal(REFERENCED, const fmi2Real values[]) { SET(REAL, count); }
fmi2Status fmi2SetInteger(REFERENCED, const fmi2Integer values[]) { SET(INTEGER, count); }
fmi2Status fmi2SetBoolean(REFERENCED, const fmi2Boolean values[]) { SET(BOOLEAN, count); }
fmi2Status fmi2GetString(REFERENCED, fmi2String values[]) { return have_none(fmu, __func__, references, count); }
fmi2Status fmi2SetString(REFERENCED, const fmi2String values[]) { return have_none(fmu, __func__, references, count); }

fmi2Status fmi2GetFMUstate(fmi2Component fmu, fmi2FMUstate *state) { return get_state(fmu, __func__, state); }
fmi2Status fmi2SetFMUstate(fmi2Component fmu, fmi2FMUstate state) { return set_state(fmu, __func__, state); }
fmi2Status fmi2FreeFMUstate(fmi2Component fmu, fmi2FMUstate *state) { return free_state(fmu, __func__, state); }

fmi2Status fmi2SerializedFMUstateSize(fmi2Component fmu, fmi2FMUstate state, size_t *size)
{
    return measure_state(fmu, __func__, state, size);
}

fmi2Status fmi2SerializeFMUstate(fmi2Component fmu, fmi2FMUstate state, fmi2Byte bytes[], size_t size)
{
    return serialise_state(fmu, __func__, state, bytes, size);
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component fmu, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state)
{
    return deserialise_state(fmu, __func__, bytes, size, state);
}

/* A status that the FMU does not have is answered by fmi2Discard. */
static fmi2Status has_status(instance *fmu, const char *function, const void *value, int known)
{
    if (!enter(fmu, function, STEPPING | TERMINATED) || !is_given(fmu, function, value != NULL)) return fmi2Error;
    return known ? fmi2OK : fmi2Discard;
}

fmi2Status fmi2GetRealStatus(fmi2Component fmu, const fmi2StatusKind kind, fmi2Real *value)
{
    fmi2Status status = has_status(fmu, __func__, value, kind == fmi2LastSuccessfulTime);
    if (status == fmi2OK) *value = ((instance *)fmu)->at.values[0];
    return status;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component fmu, const fmi2StatusKind kind, fmi2Boolean *value)
{
    fmi2Status status = has_status(fmu, __func__, value, kind == fmi2Terminated);
    if (status == fmi2OK) *value = ((instance *)fmu)->at.ended;
    return status;
}

#define NO_STATUS(name, type) \
    fmi2Status name(fmi2Component fmu, const fmi2StatusKind kind, type *value) { return has_status(fmu, __func__, value, 0); }

NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetIntegerStatus, fmi2Integer)
NO_STATUS(fmi2GetStringStatus, fmi2String)

#define UNSUPPORTED(name, ...) \
    fmi2Status name(__VA_ARGS__) { return unsupported(fmu, __func__); }

UNSUPPORTED(fmi2CancelStep, fmi2Component fmu)
UNSUPPORTED(fmi2SetRealInputDerivatives, REFERENCED, const fmi2Integer orders[], const fmi2Real values[])
UNSUPPORTED(fmi2GetRealOutputDerivatives, REFERENCED, const fmi2Integer orders[], fmi2Real values[])
UNSUPPORTED(fmi2GetDirectionalDerivative, REFERENCED, const fmi2ValueReference knowns[], size_t known_count,
            const fmi2Real seed[], fmi2Real found[])
