/* The functions of FMI 3.0. Those of Model Exchange and Scheduled Execution only refuse. */
#if !defined(FMI3_FUNCTION_PREFIX) && !defined(NO_FUNCTION_PREFIX)
#define FMI3_FUNCTION_PREFIX FUNCTION_PREFIX
#endif
#include "fmi3Functions.h"

static void send_to_logger(const instance *fmu, int status, const char *category, const char *message)
{
    ((fmi3LogMessageCallback)fmu->logger)(fmu->environment, (fmi3Status)status, category, message);
}

const char *fmi3GetVersion(void) { return fmi3Version; }

#define NAMED fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible, fmi3Boolean logs
#define LOGGED fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger
#define NEW_INSTANCE(refusal) new_instance(name, token, (void (*)(void))logger, environment, logs, refusal)

fmi3Instance fmi3InstantiateCoSimulation(NAMED, fmi3Boolean uses_events, fmi3Boolean may_return_early,
                                         const fmi3ValueReference intermediates[], size_t intermediate_count, LOGGED,
                                         fmi3IntermediateUpdateCallback update)
{
    instance *fmu = NEW_INSTANCE(NULL);
    if (fmu) fmu->uses_events = uses_events, fmu->may_return_early = may_return_early;
    return fmu;
}

fmi3Instance fmi3InstantiateModelExchange(NAMED, LOGGED) { return NEW_INSTANCE("This FMU is for Co-Simulation only."); }

fmi3Instance fmi3InstantiateScheduledExecution(NAMED, LOGGED, fmi3ClockUpdateCallback update,
                                               fmi3LockPreemptionCallback lock, fmi3UnlockPreemptionCallback unlock)
{
    return NEW_INSTANCE("This FMU is for Co-Simulation only.");
}

void fmi3FreeInstance(fmi3Instance fmu) { free_instance(fmu); }

fmi3Status fmi3SetDebugLogging(fmi3Instance fmu, fmi3Boolean on, size_t count, const fmi3String categories[])
{
    return set_logging(fmu, __func__, on, count, categories);
}

fmi3Status fmi3EnterInitializationMode(fmi3Instance fmu, fmi3Boolean has_tolerance, fmi3Float64 tolerance,
                                       fmi3Float64 start, fmi3Boolean has_stop, fmi3Float64 stop)
{
    if (!set_experiment(fmu, __func__, has_tolerance ? tolerance : INFINITY, start, has_stop ? stop : INFINITY))
        return fmi3Error;
    return change_mode(fmu, __func__, INSTANTIATED, INITIALISING);
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance fmu) { return end_initialisation(fmu, __func__); }
fmi3Status fmi3EnterStepMode(fmi3Instance fmu) { return change_mode(fmu, __func__, AT_EVENT, STEPPING); }
fmi3Status fmi3Terminate(fmi3Instance fmu) { return change_mode(fmu, __func__, STEPPING | AT_EVENT, TERMINATED); }
fmi3Status fmi3Reset(fmi3Instance fmu) { return reset(fmu, __func__); }

fmi3Status fmi3EnterEventMode(fmi3Instance handle)
{
    instance *fmu = handle;
    if (!enter(fmu, __func__, STEPPING)) return fmi3Error;
    if (!fmu->uses_events) return fail(fmu, "%s needs an instance made with eventModeUsed.", __func__), fmi3Error;
    fmu->at.mode = AT_EVENT;
    fmu->at.stale = 1;
    return fmi3OK;
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance handle, fmi3Boolean *again, fmi3Boolean *ended, fmi3Boolean *new_nominals,
                                    fmi3Boolean *new_states, fmi3Boolean *has_next, fmi3Float64 *next)
{
    instance *fmu = handle;
    if (!enter(fmu, __func__, AT_EVENT) ||
        !is_given(fmu, __func__, again && ended && new_nominals && new_states && has_next && next) || !update_outputs(fmu))
        return fmi3Error;
    *again = *new_nominals = *new_states = fmi3False;
    *ended = fmu->at.ended;
    *next = fmu->at.start + engine_next_event(fmu);
    *has_next = *next < INFINITY;
    return fmu->status;
}

fmi3Status fmi3DoStep(fmi3Instance handle, fmi3Float64 from, fmi3Float64 length, fmi3Boolean never_back,
                      fmi3Boolean *at_event, fmi3Boolean *ended, fmi3Boolean *early, fmi3Float64 *reached)
{
    instance *fmu = handle;
    if (!is_given(fmu, __func__, at_event && ended && early && reached) || !do_step(fmu, __func__, from, length))
        return fmi3Error;
    *reached = fmu->at.time;
    *ended = fmu->at.ended;
    *early = fmu->may_return_early && *ended && *reached < from + length;
    *at_event = fmu->uses_events && engine_is_waiting(fmu);
    return fmu->status;
}

#define REFERENCED fmi3Instance fmu, const fmi3ValueReference references[], size_t count

fmi3Status fmi3GetFloat64(REFERENCED, fmi3Float64 values[], size_t size) { GET(REAL, fmi3Float64, size); }
fmi3Status fmi3GetInt32(REFERENCED, fmi3Int32 values[], size_t size) { GET(INTEGER, fmi3Int32, size); }
fmi3Status fmi3GetBoolean(REFERENCED, fmi3Boolean values[], size_t size) { GET(BOOLEAN, fmi3Boolean, size); }
fmi3Status fmi3SetFloat64(REFERENCED, const fmi3Float64 values[], size_t size) { SET(REAL, size); }
fmi3Status fmi3SetInt32(REFERENCED, const fmi3Int32 values[], size_t size) { SET(INTEGER, size); }
fmi3Status fmi3SetBoolean(REFERENCED, const fmi3Boolean values[], size_t size) { SET(BOOLEAN, size); }

#define NONE(name, ...) \
    fmi3Status name(REFERENCED, __VA_ARGS__) { return have_none(fmu, __func__, references, count); }
#define NONE_OF_TYPE(type) \
    NONE(fmi3Get##type, fmi3##type values[], size_t size) \
    NONE(fmi3Set##type, const fmi3##type values[], size_t size)

NONE_OF_TYPE(Float32)
NONE_OF_TYPE(Int8)
NONE_OF_TYPE(UInt8)
NONE_OF_TYPE(Int16)
NONE_OF_TYPE(UInt16)
NONE_OF_TYPE(UInt32)
NONE_OF_TYPE(Int64)
NONE_OF_TYPE(UInt64)
NONE_OF_TYPE(String)
NONE(fmi3GetBinary, size_t sizes[], fmi3Binary values[], size_t size)
NONE(fmi3SetBinary, const size_t sizes[], const fmi3Binary values[], size_t size)
NONE(fmi3GetClock, fmi3Clock values[])
NONE(fmi3SetClock, const fmi3Clock values[])
NONE(fmi3GetIntervalDecimal, fmi3Float64 intervals[], fmi3IntervalQualifier qualifiers[])
NONE(fmi3GetIntervalFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[], fmi3IntervalQualifier qualifiers[])
NONE(fmi3GetShiftDecimal, fmi3Float64 shifts[])
NONE(fmi3GetShiftFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[])
NONE(fmi3SetIntervalDecimal, const fmi3Float64 intervals[])
NONE(fmi3SetIntervalFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
NONE(fmi3SetShiftDecimal, const fmi3Float64 shifts[])
NONE(fmi3SetShiftFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])

fmi3Status fmi3GetFMUState(fmi3Instance fmu, fmi3FMUState *state) { return get_state(fmu, __func__, state); }
fmi3Status fmi3SetFMUState(fmi3Instance fmu, fmi3FMUState state) { return set_state(fmu, __func__, state); }
fmi3Status fmi3FreeFMUState(fmi3Instance fmu, fmi3FMUState *state) { return free_state(fmu, __func__, state); }

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance fmu, fmi3FMUState state, size_t *size)
{
    return measure_state(fmu, __func__, state, size);
}

fmi3Status fmi3SerializeFMUState(fmi3Instance fmu, fmi3FMUState state, fmi3Byte bytes[], size_t size)
{
    return serialise_state(fmu, __func__, state, bytes, size);
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance fmu, const fmi3Byte bytes[], size_t size, fmi3FMUState *state)
{
    return deserialise_state(fmu, __func__, bytes, size, state);
}

#define UNSUPPORTED(name, ...) \
    fmi3Status name(__VA_ARGS__) { return unsupported(fmu, __func__); }
#define SEEDED const fmi3ValueReference knowns[], size_t known_count, const fmi3Float64 seed[], size_t seed_size

UNSUPPORTED(fmi3GetNumberOfVariableDependencies, fmi3Instance fmu, fmi3ValueReference reference, size_t *count)
UNSUPPORTED(fmi3GetVariableDependencies, fmi3Instance fmu, fmi3ValueReference reference, size_t elements[],
            fmi3ValueReference knowns[], size_t known_elements[], fmi3DependencyKind kinds[], size_t count)
UNSUPPORTED(fmi3GetDirectionalDerivative, REFERENCED, SEEDED, fmi3Float64 found[], size_t size)
UNSUPPORTED(fmi3GetAdjointDerivative, REFERENCED, SEEDED, fmi3Float64 found[], size_t size)
UNSUPPORTED(fmi3GetOutputDerivatives, REFERENCED, const fmi3Int32 orders[], fmi3Float64 values[], size_t size)
UNSUPPORTED(fmi3EnterConfigurationMode, fmi3Instance fmu)
UNSUPPORTED(fmi3ExitConfigurationMode, fmi3Instance fmu)
UNSUPPORTED(fmi3EvaluateDiscreteStates, fmi3Instance fmu)
UNSUPPORTED(fmi3EnterContinuousTimeMode, fmi3Instance fmu)
UNSUPPORTED(fmi3CompletedIntegratorStep, fmi3Instance fmu, fmi3Boolean never_back, fmi3Boolean *at_event, fmi3Boolean *ended)
UNSUPPORTED(fmi3SetTime, fmi3Instance fmu, fmi3Float64 time)
UNSUPPORTED(fmi3SetContinuousStates, fmi3Instance fmu, const fmi3Float64 values[], size_t size)
UNSUPPORTED(fmi3GetContinuousStateDerivatives, fmi3Instance fmu, fmi3Float64 values[], size_t size)
UNSUPPORTED(fmi3GetEventIndicators, fmi3Instance fmu, fmi3Float64 values[], size_t size)
UNSUPPORTED(fmi3GetContinuousStates, fmi3Instance fmu, fmi3Float64 values[], size_t size)
UNSUPPORTED(fmi3GetNominalsOfContinuousStates, fmi3Instance fmu, fmi3Float64 values[], size_t size)
UNSUPPORTED(fmi3GetNumberOfEventIndicators, fmi3Instance fmu, size_t *count)
UNSUPPORTED(fmi3GetNumberOfContinuousStates, fmi3Instance fmu, size_t *count)
UNSUPPORTED(fmi3ActivateModelPartition, fmi3Instance fmu, fmi3ValueReference clock, fmi3Float64 time)
