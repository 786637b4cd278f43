// Registers the Rust functions with R. An error cannot be raised inside Rust, whose frames R would
// jump over, so savvy returns it as a pointer with its lowest bit set.

#include <R_ext/Rdynload.h>
#include <Rinternals.h>
#include <stdint.h>

static SEXP value_or_error(SEXP result) {
    SEXP untagged = (SEXP)((uintptr_t)result & ~(uintptr_t)1);
    if (untagged == result) return result;
    if (TYPEOF(untagged) == CHARSXP) Rf_errorcall(R_NilValue, "%s", CHAR(untagged));
    R_ContinueUnwind(untagged);
}

// Each function takes two arguments.
#define FUNCTIONS(each) each(start_fit) each(start_inspection) each(start_question) each(poll_task)

#define WRAPPER(name)                        \
    SEXP savvy_##name##__ffi(SEXP, SEXP);    \
    static SEXP call_##name(SEXP a, SEXP b) { return value_or_error(savvy_##name##__ffi(a, b)); }
FUNCTIONS(WRAPPER)

#define ENTRY(name) {#name, (DL_FUNC)&call_##name, 2},
static const R_CallMethodDef ENTRIES[] = {FUNCTIONS(ENTRY){NULL, NULL, 0}};

void R_init_calsm(DllInfo *library) {
    R_registerRoutines(library, NULL, ENTRIES, NULL, NULL);
    R_useDynamicSymbols(library, FALSE);
}
