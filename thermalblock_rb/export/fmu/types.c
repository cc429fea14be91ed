/* The types of FMI 2: from the importer's header, or with -DMODEL_STANDALONE from here. */

#include <stdlib.h>
#include <string.h>

#ifndef MODEL_STANDALONE
#if !defined FMI2_FUNCTION_PREFIX && !defined FMI2_OVERRIDE_FUNCTION_PREFIX
#define FMI2_FUNCTION_PREFIX MODEL_PREFIX
#endif
#include "fmi2Functions.h"
#define FMI(type, name) type fmi2##name
#else
typedef void *fmi2Component, *fmi2FMUstate;
typedef enum { fmi2OK, fmi2Warning, fmi2Discard, fmi2Error } fmi2Status;
typedef enum { fmi2ModelExchange, fmi2CoSimulation } fmi2Type;
typedef enum { fmi2LastSuccessfulTime = 2, fmi2Terminated } fmi2StatusKind;
typedef void (*fmi2CallbackLogger)(void *, const char *, fmi2Status, const char *, const char *,
                                   ...);
typedef struct {
    fmi2CallbackLogger logger;
    void (*unused[3])(void);
    void *componentEnvironment;
} fmi2CallbackFunctions;

#ifdef _WIN32
#define FMI(type, name) __declspec(dllexport) type fmi2##name
#else
#define FMI(type, name) __attribute__((visibility("default"))) type fmi2##name
#endif
#endif
