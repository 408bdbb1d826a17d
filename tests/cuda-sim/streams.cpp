// Streams. An operation runs as late as it legally can: only when the host waits for it, or for something after it.
// Vector clocks record what the events have put in order, so a missing one shows whichever operation runs first.

#include <algorithm>
#include <deque>

#include "driver.h"

namespace sim {

uint64_t operation_number = 0;
Status stopped = SUCCESS;

namespace {

struct Stream {
    std::deque<Operation> queue;
    Clock clock;
};

std::deque<Stream> streams;
// What the host has waited for.
Clock host_clock;
const Operation* current = nullptr;

uint64_t count_in(const Clock& clock, size_t stream) { return stream < clock.size() ? clock[stream] : 0; }

void merge(Clock& into, const Clock& from) {
    into.resize(std::max(into.size(), from.size()));
    for (size_t stream = 0; stream < from.size(); stream++) into[stream] = std::max(into[stream], from[stream]);
}

void execute(const Operation& operation) {
    current = &operation;
    operation_number++;
    try {
        operation.work();
    } catch (Fault& failure) {
        if (!failure.message.empty()) failure.message = operation.name + ": " + failure.message;
        stopped = failure.status;
        throw;
    }
}

void run_until(const Clock& clock) {
    for (size_t stream = 0; stream < clock.size(); stream++) {
        std::deque<Operation>& queue = streams[stream].queue;
        while (!queue.empty() && queue.front().clock[stream] <= clock[stream]) {
            const Operation operation = std::move(queue.front());
            queue.pop_front();
            run_until(operation.clock);
            execute(operation);
        }
    }
}

void require_before(const Clock& earlier, const char* use) {
    for (size_t stream = 0; stream < earlier.size(); stream++) {
        if (earlier[stream] > count_in(current->clock, stream)) {
            fault(LAUNCH_FAILED, "stream race: another stream %s this buffer, and no event comes between", use);
        }
    }
}

}  // namespace

void Uses::note(Access access) {
    require_before(writes, "writes");
    if (access & WRITE) require_before(reads, "reads");
    Clock& uses = access & WRITE ? writes : reads;
    uses.resize(std::max(uses.size(), current->stream + 1));
    uses[current->stream] = current->clock[current->stream];
}

size_t create_stream() {
    streams.push_back({{}, Clock(streams.size() + 1)});
    return streams.size() - 1;
}

void enqueue(size_t stream, std::string name, std::function<void()> work) {
    Stream& own = streams[stream];
    merge(own.clock, host_clock);
    own.clock[stream]++;
    own.queue.push_back({std::move(name), stream, own.clock, std::move(work)});
}

Clock clock_of(size_t stream) { return streams[stream].clock; }

void stream_wait(size_t stream, const Clock& clock) { merge(streams[stream].clock, clock); }

void host_wait(const Clock& clock) {
    run_until(clock);
    merge(host_clock, clock);
}

void drain() {
    for (const Stream& stream : streams) host_wait(stream.clock);
}

size_t operations_waiting() {
    size_t count = 0;
    for (const Stream& stream : streams) count += stream.queue.size();
    return count;
}

void reset_streams() {
    streams.clear();
    host_clock.clear();
    stopped = SUCCESS;
}

}  // namespace sim
