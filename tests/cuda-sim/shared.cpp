// Shared memory. Each word remembers who last wrote it and who last read it, and between which two barriers. Two
// threads that use a word between the same two, one of them writing, are a race whatever order they happened to run in.

#include <dlfcn.h>
#include <elf.h>

#include <algorithm>
#include <cstring>
#include <fstream>
#include <map>
#include <sstream>

#include "driver.h"

// The linker's bounds of the section that holds every __shared__ variable.
extern "C" char __start_sim_shared[], __stop_sim_shared[];

namespace sim {
namespace {

// A stamp is the phase above the thread, so that every stamp of an earlier phase is lower.
using Stamp = int32_t;
constexpr Stamp OUTSIDE = INT32_MAX, UNWRITTEN = INT32_MAX - 1;
// How far from the first and the last variable an access still counts as an overrun of it.
constexpr size_t MARGIN = 4096;

const uintptr_t start = uintptr_t(__start_sim_shared) - MARGIN;
const size_t length = __stop_sim_shared - __start_sim_shared + 2 * MARGIN;
std::vector<Stamp> written(length / 4, OUTSIDE), read(length / 4);

struct Variable {
    std::string symbol;
    size_t first_word, words;
};

// By kernel, from this library's own symbol table, where a function's static is _ZZ<length><function>E<...>.
std::map<std::string, std::vector<Variable>> find_variables() {
    Dl_info library;
    dladdr(__start_sim_shared, &library);
    std::stringstream contents;
    contents << std::ifstream(library.dli_fname, std::ios::binary).rdbuf();
    const std::string file = contents.str();
    if (file.empty()) fault(LAUNCH_FAILED, "cannot read %s", library.dli_fname);
    const auto* header = reinterpret_cast<const Elf64_Ehdr*>(file.data());
    const auto* sections = reinterpret_cast<const Elf64_Shdr*>(&file[header->e_shoff]);
    std::map<std::string, std::vector<Variable>> variables;
    for (const Elf64_Shdr* table = sections; table < sections + header->e_shnum; table++) {
        if (table->sh_type != SHT_SYMTAB) continue;
        const auto* symbols = reinterpret_cast<const Elf64_Sym*>(&file[table->sh_offset]);
        for (const Elf64_Sym* symbol = symbols; symbol < symbols + table->sh_size / sizeof *symbol; symbol++) {
            const char* name = &file[sections[table->sh_link].sh_offset + symbol->st_name];
            const size_t offset = uintptr_t(library.dli_fbase) + symbol->st_value - start;
            if (offset >= length || strncmp(name, "_ZZ", 3) != 0) continue;
            char* function;
            const size_t letters = strtoul(name + 3, &function, 10);
            variables[std::string(function, letters)].push_back({name, offset / 4, (symbol->st_size + 3) / 4});
        }
    }
    return variables;
}

std::map<std::string, std::vector<Variable>>& variables_by_kernel() {
    static auto variables = find_variables();
    return variables;
}

void check_word(size_t word, Access access) {
    const Stamp phase = running.phase << THREAD_BITS, own = phase | (access == ATOMIC ? ATOMICS : running.thread);
    if (written[word] == OUTSIDE) fault(ILLEGAL_ADDRESS, "out of bounds in shared memory");
    if (written[word] == UNWRITTEN && access & READ)
        fault(LAUNCH_FAILED, "reads shared memory that nothing has written");
    const bool others_write = written[word] >= phase && written[word] != own && written[word] != UNWRITTEN;
    const bool others_read = read[word] >= phase && read[word] != own;
    if (others_write || (others_read && access & WRITE)) {
        fault(LAUNCH_FAILED, "shared-memory race: another thread %s this word, and no barrier comes between",
              others_write ? "writes" : "reads");
    }
    if (access & WRITE) written[word] = own;
    else read[word] = others_read ? Stamp(phase | SEVERAL) : own;
}

// What `check_word` does for the commonest access by far: a read of four words, all written before the last barrier.
bool read_settled_quad(size_t word) {
    typedef Stamp Quad __attribute__((vector_size(16), may_alias));
    typedef uint64_t Pair __attribute__((vector_size(16)));
    const Stamp phase = running.phase << THREAD_BITS, own = phase | running.thread;
    const Pair unsettled = Pair(*reinterpret_cast<const Quad*>(&written[word]) >= phase);
    if (unsettled[0] | unsettled[1]) return false;
    Quad& readers = *reinterpret_cast<Quad*>(&read[word]);
    readers = (readers >= phase) & (readers != own) ? Stamp(phase | SEVERAL) : own;
    return true;
}

}  // namespace

uintptr_t shared_start() { return start; }

size_t shared_offset(const std::string& symbol) {
    for (const auto& [kernel, variables] : variables_by_kernel()) {
        for (const Variable& variable : variables) {
            if (variable.symbol == symbol) return variable.first_word * 4;
        }
    }
    fault(INVALID_IMAGE, "the source has no shared variable %s", symbol.c_str());
}

void begin_block(const Kernel& kernel) {
    for (const Variable& variable : variables_by_kernel()[kernel.name]) {
        std::fill_n(&written[variable.first_word], variable.words, UNWRITTEN);
        std::fill_n(&read[variable.first_word], variable.words, 0);
    }
}

bool check_shared(uintptr_t address, size_t bytes, Access access) {
    const size_t offset = address - start;
    if (offset >= length || offset + bytes > length) return false;
    if (bytes == 16 && access == READ && offset % 16 == 0 && read_settled_quad(offset / 4)) return true;
    for (size_t word = offset / 4; word * 4 < offset + bytes; word++) check_word(word, access);
    return true;
}

}  // namespace sim
