// The CUDA_SIM_ variables, and injected failures.

#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "driver.h"

namespace sim {
namespace {

struct Failure {
    std::string call;
    uint64_t remaining = 0;

    bool counts_down(const char* used) { return remaining != 0 && call == used && --remaining == 0; }
};

// From NAME:N, counted over the whole process.
Failure failure_from(const char* variable) {
    const char* setting = getenv(variable);
    const char* colon = setting ? strchr(setting, ':') : nullptr;
    return colon ? Failure{std::string(setting, colon), strtoull(colon + 1, nullptr, 10)} : Failure{};
}

thread_local Failure armed;

}  // namespace

uint64_t number_setting(const char* name, uint64_t otherwise) {
    const char* setting = getenv(name);
    return setting && *setting ? strtoull(setting, nullptr, 10) : otherwise;
}

bool planted(const char* mistake) {
    static const char* const setting = getenv("CUDA_SIM_PLANT");
    return setting && strcmp(setting, mistake) == 0;
}

bool planted_at(const char* mistake) {
    static Failure chosen = failure_from("CUDA_SIM_PLANT");
    const bool is_now = chosen.counts_down(mistake);
    if (is_now) fprintf(stderr, "cuda-sim: planted %s\n", mistake);
    return is_now;
}

void arm_failure(const char* call, uint64_t nth) { armed = {call, nth}; }

bool disarm_failure() {
    const bool has_come = !armed.call.empty() && armed.remaining == 0;
    armed = {};
    return has_come;
}

unsigned driver_version() { return number_setting("CUDA_SIM_DRIVER", 12080); }

bool fails_now(const char* call) {
    static Failure from_environment = failure_from("CUDA_SIM_FAIL");
    return from_environment.counts_down(call) || armed.counts_down(call);
}

}  // namespace sim
