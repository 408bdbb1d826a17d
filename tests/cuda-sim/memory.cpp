// Device and pinned memory, and the check of every access that a kernel makes.
//
// Kernels are compiled with -fsanitize=thread, which makes g++ call a hook before each load and store, but are linked
// with the hooks at the end of this file in place of the sanitizer's.

#include <sys/mman.h>

#include <cstdlib>
#include <cstring>
#include <map>
#include <memory>

#include "driver.h"

namespace sim {
namespace {

// Each allocation has a slot of the address space to itself, so an overrun never lands in another.
constexpr size_t SLOTS = 512, SLOT_BYTES = size_t(1) << 32, LEAD_BYTES = 1 << 20;
// A NaN as a float, and far out of range as an index.
constexpr int POISON = 0xFF;

struct Free {
    void operator()(void* memory) const { free(memory); }
};

// Untouched pages of it take no memory.
template <class T> using Zeroed = std::unique_ptr<T[], Free>;

template <class T> Zeroed<T> zeroed(size_t count) {
    Zeroed<T> items(static_cast<T*>(calloc(count, sizeof(T))));
    if (!items) fault(OUT_OF_MEMORY, "the host cannot hold the record of an allocation");
    return items;
}

// The last write and read that started at a byte, each as the phase, counted over all blocks, above the thread.
struct Stamps {
    uint64_t write, read;
};

struct Allocation {
    size_t bytes;
    // For each byte, whether anything has written it.
    Zeroed<char> written;
    Zeroed<Stamps> stamps = nullptr;
    Uses uses = {};
    // The last operation to have been noted as a reader, and as a writer.
    uint64_t noted[2] = {};
};

const uintptr_t arena =
    uintptr_t(mmap(nullptr, SLOTS* SLOT_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
std::unique_ptr<Allocation> slots[SLOTS];
size_t next_slot = 0, in_use = 0, made = 0;
std::map<const char*, size_t> pinned;

bool in_arena(uintptr_t address) { return address - arena < SLOTS * SLOT_BYTES; }

struct Place {
    Allocation& allocation;
    size_t offset;
};

inline Place locate(uintptr_t address, size_t bytes, Status status) {
    Allocation* allocation = in_arena(address) ? slots[(address - arena) / SLOT_BYTES].get() : nullptr;
    if (!allocation) fault(status, "out of bounds: %#zx is in no allocation", address);
    const size_t offset = (address - arena) % SLOT_BYTES - LEAD_BYTES;
    if (offset > allocation->bytes || bytes > allocation->bytes - offset) {
        fault(status, "out of bounds: %zu bytes at %td in an allocation of %zu", bytes, offset, allocation->bytes);
    }
    return {*allocation, offset};
}

inline void use(Place place, size_t bytes, Access access) {
    uint64_t& noted = place.allocation.noted[access != READ];
    if (noted != operation_number) place.allocation.uses.note(access);
    noted = operation_number;
    if (access & WRITE) memset(place.allocation.written.get() + place.offset, 1, bytes);
}

// Within a launch only a barrier puts two threads in order, and nothing does so for two blocks.
inline void check_race(Place place, size_t bytes, Access access) {
    if (!place.allocation.stamps) place.allocation.stamps = zeroed<Stamps>(place.allocation.bytes);
    Stamps& last = place.allocation.stamps[place.offset];
    const uint64_t phase = running.before_block + running.phase;
    const uint64_t own = phase << THREAD_BITS | (access == ATOMIC ? ATOMICS : running.thread);
    const auto in_other_block = [](uint64_t stamp) {
        return stamp >> THREAD_BITS > running.before_launch && stamp >> THREAD_BITS <= running.before_block;
    };
    const auto unordered = [&](uint64_t stamp) {
        return in_other_block(stamp) || (stamp >> THREAD_BITS == phase && stamp != own);
    };
    // Many threads may set one flag.
    const bool may_share =
        access == ATOMIC ? last.write % (1 << THREAD_BITS) == ATOMICS : access == WRITE && bytes == 1;
    if ((unordered(last.write) && !may_share) || (access & WRITE && unordered(last.read))) {
        fault(LAUNCH_FAILED, "device-memory race: another thread of this launch uses byte %zu of %zu", place.offset,
              place.allocation.bytes);
    }
    uint64_t& stamp = access & WRITE ? last.write : last.read;
    if (!in_other_block(stamp)) stamp = unordered(stamp) ? phase << THREAD_BITS | SEVERAL : own;
}

inline __attribute__((always_inline)) void check(const void* pointer, size_t bytes, size_t alignment, Access access) {
    const uintptr_t address = uintptr_t(pointer);
    // Outside a thread, it is the kernels' own registration.
    if (address - uintptr_t(running.stack) < STACK_BYTES || !running.stack) return;
    if (address % alignment != 0) fault(ILLEGAL_ADDRESS, "misaligned access of %zu bytes at %#zx", bytes, address);
    if (!in_arena(address) && check_shared(address, bytes, access)) return;
    const Place place = locate(address, bytes, ILLEGAL_ADDRESS);
    if (access & READ) {
        char all = 1;
        for (size_t byte = 0; byte < bytes; byte++) all &= place.allocation.written[place.offset + byte];
        if (!all)
            fault(LAUNCH_FAILED, "reads device memory that nothing has written, at %zu of %zu bytes", place.offset,
                  place.allocation.bytes);
    }
    use(place, bytes, access);
    check_race(place, bytes, access);
}

template <class T, class Change> T atomically(T* address, Change change) {
    check(address, sizeof(T), sizeof(T), ATOMIC);
    const T old = *address;
    *address = change(old);
    return old;
}

}  // namespace

size_t memory_size() { return number_setting("CUDA_SIM_MEMORY", size_t(8) << 30); }
size_t bytes_in_use() { return in_use; }
size_t allocations_made() { return made; }

uint64_t allocate(size_t bytes) {
    if (bytes == 0) fault(INVALID_VALUE, "an allocation of no bytes");
    if (arena == uintptr_t(MAP_FAILED)) fault(OUT_OF_MEMORY, "cannot reserve the address space");
    if (in_use + bytes > memory_size() || bytes > SLOT_BYTES - 2 * LEAD_BYTES) throw Fault{OUT_OF_MEMORY, ""};
    // Slots are taken in turn, so a freed address stays invalid for long.
    for (size_t tried = 0; tried < SLOTS; tried++) {
        const size_t slot = next_slot++ % SLOTS;
        if (slots[slot]) continue;
        char* start = reinterpret_cast<char*>(arena + slot * SLOT_BYTES + LEAD_BYTES);
        if (mprotect(start, bytes, PROT_READ | PROT_WRITE) != 0) break;
        memset(start, POISON, bytes);
        slots[slot].reset(new Allocation{bytes, zeroed<char>(bytes)});
        in_use += bytes, made++;
        return uintptr_t(start);
    }
    fault(OUT_OF_MEMORY, "the host cannot hold another allocation");
}

void release(uint64_t address) {
    const Place place = locate(address, 0, INVALID_VALUE);
    if (place.offset != 0) fault(INVALID_VALUE, "frees the middle of an allocation");
    mmap(reinterpret_cast<void*>(address), place.allocation.bytes, PROT_NONE,
         MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    in_use -= place.allocation.bytes;
    slots[(address - arena) / SLOT_BYTES].reset();
}

void release_all() {
    for (size_t slot = 0; slot < SLOTS; slot++) {
        if (slots[slot]) release(arena + slot * SLOT_BYTES + LEAD_BYTES);
    }
    while (!pinned.empty()) release_pinned(const_cast<char*>(pinned.begin()->first));
}

void require_allocated(uint64_t address, size_t bytes) { locate(address, bytes, INVALID_VALUE); }

char* device_range(uint64_t address, size_t bytes, Access access) {
    use(locate(address, bytes, ILLEGAL_ADDRESS), bytes, access);
    return reinterpret_cast<char*>(address);
}

void check_access(const void* address, size_t bytes, Access access) { check(address, bytes, bytes, access); }

bool written_by_this_launch(const void* address) {
    const Place place = locate(uintptr_t(address), 1, ILLEGAL_ADDRESS);
    return place.allocation.stamps &&
           place.allocation.stamps[place.offset].write >> THREAD_BITS > running.before_launch;
}

void* allocate_pinned(size_t bytes) {
    char* start = static_cast<char*>(malloc(bytes));
    if (!start) throw Fault{OUT_OF_MEMORY, ""};
    pinned[start] = bytes;
    made++;
    return memset(start, POISON, bytes);
}

void release_pinned(void* start) {
    if (!pinned.erase(static_cast<char*>(start))) fault(INVALID_VALUE, "frees host memory that is not pinned");
    free(start);
}

// A real driver would take pageable memory too, but then the copy would overlap with nothing.
void require_pinned(const void* pointer, size_t bytes) {
    const char* start = static_cast<const char*>(pointer);
    auto holder = pinned.upper_bound(start);
    if (holder == pinned.begin() || (--holder, start + bytes > holder->first + holder->second)) {
        fault(INVALID_VALUE, "an asynchronous copy with host memory that is not pinned");
    }
}

uint32_t atomic_add(uint32_t* address, uint32_t value) {
    return atomically(address, [=](uint32_t old) { return old + value; });
}
uint64_t atomic_add(uint64_t* address, uint64_t value) {
    return atomically(address, [=](uint64_t old) { return old + value; });
}
uint64_t atomic_or(uint64_t* address, uint64_t value) {
    return atomically(address, [=](uint64_t old) { return old | value; });
}

#define HOOKS(bytes)                                                                           \
    void __tsan_read##bytes(void* address) { check(address, bytes, bytes, READ); }             \
    void __tsan_write##bytes(void* address) { check(address, bytes, bytes, WRITE); }

// How -fsanitize=bounds,shift starts every report.
struct SourcePlace {
    const char* file;
    uint32_t line;
};

extern "C" {
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
void __tsan_read_range(void* address, size_t bytes) { check(address, bytes, 1, READ); }
void __tsan_write_range(void* address, size_t bytes) { check(address, bytes, 1, WRITE); }
void __tsan_init() {}

void __ubsan_handle_out_of_bounds_abort(SourcePlace* place, intptr_t index) {
    fault(ILLEGAL_ADDRESS, "out of bounds: an array's index at %s:%u is %d", place->file, place->line, int(index));
}

// The processor and the device give different answers for these.
void __ubsan_handle_shift_out_of_bounds_abort(SourcePlace* place, uintptr_t, uintptr_t) {
    fault(LAUNCH_FAILED, "a shift at %s:%u is out of range", place->file, place->line);
}
}

}  // namespace sim
