// A kernel's PTX, decoded. Only what NVRTC makes of kernels/ is known; anything else is refused when the module loads.
#pragma once

#include "driver.h"

namespace sim {

enum class Opcode {
    ABS, ADD, AND, ANY, ATOMIC_ADD, ATOMIC_OR, BALLOT, BARRIER, BRANCH, CONVERT, DIVIDE, DOT_BYTES, DOT_HALVES, EXP2,
    EXTRACT_BITS, FMA, FMA_DOWN, FROM_SHARED, INSERT_BITS, LEADING_ZEROS, LOAD, LOAD_PARAMETER, MAX, MIN, MOVE, MULTIPLY,
    MULTIPLY_ADD, MULTIPLY_HIGH, MULTIPLY_MATRICES, NEGATE, NOT, OR, PACK, PERMUTE, POPCOUNT, RECIPROCAL, RETURN, RSQRT,
    SATURATE, SELECT, SET, SHIFT_LEFT, SHIFT_RIGHT, SHUFFLE_FROM, SHUFFLE_UP, SHUFFLE_XOR, SQRT, STORE, SUBTRACT,
    UNPACK, XOR,
};

struct Type {
    // 's', 'u', 'b', 'f', or 'p' for a predicate.
    char kind;
    uint8_t bits;
};

// The outcomes of comparing two values, of which a `SET` accepts some.
enum Outcome : uint8_t { LESS = 1, EQUAL = 2, GREATER = 4, UNORDERED = 8 };

// An index into a thread's values, which hold its registers and the kernel's constants alike.
using Slot = uint32_t;
enum : Slot { ZERO, ALWAYS, THREAD_INDEX, BLOCK_INDEX, BLOCK_SIZE, DISCARDED };

struct Instruction {
    Opcode opcode;
    // Of the result and of the inputs. They differ only in a conversion.
    Type type, input;
    Slot guard = ALWAYS;
    bool negated = false, shared = false, read_only = false;
    // False for moves between registers and loads of parameters, which machine code mostly does without.
    bool is_counted = true;
    uint8_t outcomes = 0, elements = 1;
    // In the order of the text, without the address and with the second result of a shuffle after its first.
    Slot operands[11] = {};
    Slot base = ZERO;
    // From the base; for a branch, the instruction that it goes to.
    int64_t offset = 0;
};

struct Program {
    std::vector<Instruction> instructions;
    std::vector<uint64_t> initial_values;
};

Program decode(const Kernel& kernel, const std::vector<std::string>& body);

}  // namespace sim
