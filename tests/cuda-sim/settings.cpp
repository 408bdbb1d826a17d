// The CUDA_SIM_ variables, and injected failures.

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

// CUDA_SIM_FAIL=CALL:N, counted over the whole process.
Failure failure_from_environment() {
    const char* setting = getenv("CUDA_SIM_FAIL");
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

void arm_failure(const char* call, uint64_t nth) { armed = {call, nth}; }

bool fails_now(const char* call) {
    static Failure from_environment = failure_from_environment();
    return from_environment.counts_down(call) || armed.counts_down(call);
}

}  // namespace sim
