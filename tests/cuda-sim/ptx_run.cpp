// Runs NVRTC's own PTX, with the same scheduler and the same checks as g++'s code. It is slower, but it shows what the
// real compiler made of the source, inline assembly included. Approximate instructions are computed exactly.

#include "ptx.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <memory>

namespace sim {
namespace {

using enum Opcode;

float as_float(uint64_t value) { return std::bit_cast<float>(uint32_t(value)); }

uint64_t bits_of(float value) { return std::bit_cast<uint32_t>(value); }

// Results are stored uncut, so every integer is cut to its type and extended where it is read.
int64_t extend(uint64_t value, Type type) {
    const int unused = 64 - type.bits;
    return type.kind == 's' ? int64_t(value << unused) >> unused : value << unused >> unused;
}

uint64_t convert(uint64_t value, Type to, Type from) {
    if (from.kind == 'f' && from.bits == 16) return bits_of(from_half(value));
    if (from.kind != 'f' && to.kind != 'f') return extend(extend(value, from), to);
    const float number = from.kind == 'f' ? as_float(value) : float(extend(value, from));
    return to.kind != 'f' ? int64_t(number) : to.bits == 16 ? to_half(number) : bits_of(number);
}

template <class T> Outcome compare(T a, T b) { return a < b ? LESS : a == b ? EQUAL : a > b ? GREATER : UNORDERED; }

float round_down(double exact) { return float(exact) > exact ? nextafterf(exact, -INFINITY) : float(exact); }

uint64_t on_floats(const Instruction& instruction, float a, float b, float c) {
    switch (instruction.opcode) {
        case FMA: return bits_of(fmaf(a, b, c));
        case FMA_DOWN: return bits_of(round_down(double(a) * b + c));
        case ADD: return bits_of(a + b);
        case SUBTRACT: return bits_of(a - b);
        case MULTIPLY: return bits_of(a * b);
        case DIVIDE: return bits_of(a / b);
        case ABS: return bits_of(fabsf(a));
        case NEGATE: return bits_of(-a);
        case MAX: return bits_of(fmaxf(a, b));
        case MIN: return bits_of(fminf(a, b));
        case EXP2: return bits_of(exp2f(a));
        case RECIPROCAL: return bits_of(1 / a);
        case RSQRT: return bits_of(1 / sqrtf(a));
        case SQRT: return bits_of(sqrtf(a));
        case SATURATE: return bits_of(fminf(fmaxf(a, 0), 1));
        case SET: return (compare(a, b) & instruction.outcomes) != 0;
        default: fault(LAUNCH_FAILED, "the stand-in has no such instruction on floats");
    }
}

// Each nibble of `choice` picks one of the eight bytes, or with its top bit that byte's sign.
uint32_t permute(uint32_t low, uint32_t high, uint32_t choice) {
    uint32_t result = 0;
    for (int place = 0; place < 4; place++, choice >>= 4) {
        const int8_t byte = (uint64_t(high) << 32 | low) >> 8 * (choice & 7);
        result |= uint32_t(uint8_t(choice & 8 ? byte >> 7 : byte)) << 8 * place;
    }
    return result;
}

uint64_t insert_bits(uint64_t bits, uint64_t into, uint8_t first, uint8_t count) {
    if (first >= 64) return into;
    const uint64_t mask = (count >= 64 ? ~uint64_t(0) : (uint64_t(1) << count) - 1) << first;
    return (into & ~mask) | (bits << first & mask);
}

uint64_t extract_bits(uint64_t value, Type type, uint8_t first, uint8_t count) {
    if (count == 0 || first + count > type.bits) fault(LAUNCH_FAILED, "the stand-in extracts only bits that are there");
    return extend(value >> first, {type.kind, count});
}

uint32_t dot_bytes(uint32_t a, uint32_t b) { return a == 0 ? 0 : uint8_t(a) * uint8_t(b) + dot_bytes(a >> 8, b >> 8); }

uint64_t on_integers(const Instruction& instruction, uint64_t first, uint64_t second, uint64_t third) {
    const Type type = instruction.input;
    // Wide enough for both signed and unsigned 64 bits.
    const auto whole = [&](uint64_t value) {
        return type.kind == 's' ? __int128(extend(value, type)) : uint64_t(extend(value, type));
    };
    const __int128 a = whole(first), b = whole(second);
    const uint32_t shift = std::min<uint32_t>(second, type.bits);
    switch (instruction.opcode) {
        case ABS: return a < 0 ? -a : a;
        case ADD: return a + b;
        case SUBTRACT: return a - b;
        case MULTIPLY: return uint64_t(a) * uint64_t(b);
        case MULTIPLY_ADD: return uint64_t(a) * uint64_t(b) + third;
        case MULTIPLY_HIGH: return (unsigned __int128)(a) * b >> type.bits;
        case DIVIDE: return b != 0 ? a / b : (fault(LAUNCH_FAILED, "a division by zero"), 0);
        case DOT_BYTES: return dot_bytes(a, b) + third;
        case DOT_HALVES: return uint16_t(a) * uint8_t(b) + uint16_t(a >> 16) * uint8_t(b >> 8) + third;
        case PERMUTE: return permute(a, b, third);
        case PACK: return uint64_t(b) << type.bits / 2 | extend(first, {'u', uint8_t(type.bits / 2)});
        case NEGATE: return -a;
        case MAX: return std::max(a, b);
        case MIN: return std::min(a, b);
        case AND: return a & b;
        case OR: return a | b;
        case XOR: return a ^ b;
        case NOT: return ~a;
        case POPCOUNT: return std::popcount(uint64_t(a));
        case LEADING_ZEROS: return std::countl_zero(uint64_t(a)) - (64 - type.bits);
        case EXTRACT_BITS: return extract_bits(first, type, second, third);
        case SHIFT_LEFT: return a << shift;
        case SHIFT_RIGHT: return a >> shift;
        case SET: return (compare(a, b) & instruction.outcomes) != 0;
        default: fault(LAUNCH_FAILED, "the stand-in has no such instruction on integers");
    }
}

char* address_of(const Instruction& instruction, const uint64_t* values) {
    const uint64_t address = values[instruction.base] + instruction.offset;
    return reinterpret_cast<char*>(instruction.shared ? shared_start() + uint32_t(address) : address);
}

void load(const Instruction& instruction, uint64_t* values) {
    const size_t item = instruction.type.bits / 8, bytes = item * instruction.elements;
    char loaded[48] = {};
    if (instruction.opcode == LOAD_PARAMETER) {
        read_parameter(loaded, {values[instruction.base] + instruction.offset, bytes});
    } else {
        const char* address = address_of(instruction, values);
        check_access(address, bytes, READ);
        if (instruction.read_only && written_by_this_launch(address)) {
            fault(LAUNCH_FAILED, "reads through the read-only cache what this launch has written");
        }
        memcpy(loaded, address, bytes);
    }
    for (size_t element = 0; element < instruction.elements; element++) {
        uint64_t value;
        memcpy(&value, loaded + element * item, sizeof value);
        values[instruction.operands[element]] = extend(value, instruction.type);
    }
}

void store(const Instruction& instruction, const uint64_t* values) {
    const size_t item = instruction.type.bits / 8;
    char* address = address_of(instruction, values);
    check_access(address, item * instruction.elements, WRITE);
    for (size_t element = 0; element < instruction.elements; element++) {
        memcpy(address + element * item, &values[instruction.operands[element]], item);
    }
}

uint64_t atomic(const Instruction& instruction, char* address, uint64_t value) {
    const bool adds = instruction.opcode == ATOMIC_ADD;
    if (adds && instruction.type.bits == 32) return atomic_add(reinterpret_cast<uint32_t*>(address), value);
    if (instruction.type.bits != 64) fault(LAUNCH_FAILED, "the stand-in has no such atomic");
    return adds ? atomic_add(reinterpret_cast<uint64_t*>(address), value)
                : atomic_or(reinterpret_cast<uint64_t*>(address), value);
}

// The operands are result, whether the source is in range, value, distance or lane, segment and mask.
void exchange(const Instruction& instruction, uint64_t* values) {
    const Slot* operands = instruction.operands;
    const bool up = instruction.opcode == SHUFFLE_UP;
    if (uint32_t(values[operands[4]]) != (up ? 0 : 31)) fault(LAUNCH_FAILED, "the stand-in shuffles whole warps only");
    const int lane = running.thread % WARP, named = values[operands[3]] % WARP;
    const int source = up ? lane - named : instruction.opcode == SHUFFLE_XOR ? lane ^ named : named;
    values[operands[0]] = shuffle(values[operands[5]], values[operands[2]], source < 0 ? lane : source);
    values[operands[1]] = source >= 0;
}

// The operands are four results, two registers of a, one of b and four of c.
void multiply(const Instruction& instruction, uint64_t* values) {
    const auto word = [&](int index) { return uint32_t(values[instruction.operands[index]]); };
    MatrixOperands operands = {{word(4), word(5)}, word(6), {}};
    for (int index = 0; index < 4; index++) operands.c[index] = as_float(word(7 + index));
    multiply_matrices(operands, &instruction);
    for (int index = 0; index < 4; index++) values[instruction.operands[index]] = bits_of(operands.c[index]);
}

void run_thread(const Program& program) {
    static std::vector<uint64_t> values_by_thread[MOST_THREADS];
    uint64_t* values = (values_by_thread[running.thread] = program.initial_values).data();
    values[THREAD_INDEX] = thread_index().x, values[BLOCK_INDEX] = block_index().x, values[BLOCK_SIZE] = block_size().x;
    const bool counts = is_counting();
    for (const Instruction* next = program.instructions.data();;) {
        const Instruction& instruction = *next++;
        if (counts && instruction.is_counted)
            count_instruction(&instruction - program.instructions.data(), program.instructions.size());
        if ((values[instruction.guard] & 1) == instruction.negated) continue;
        const Slot* operands = instruction.operands;
        const uint64_t a = values[operands[1]], b = values[operands[2]], c = values[operands[3]];
        uint64_t& result = values[operands[0]];
        switch (instruction.opcode) {
            case RETURN: return;
            case BRANCH: next = &program.instructions[instruction.offset]; break;
            case MOVE: result = a; break;
            case UNPACK: result = b, values[operands[1]] = b >> instruction.type.bits / 2; break;
            case FROM_SHARED: result = shared_start() + uint32_t(a); break;
            case INSERT_BITS: result = insert_bits(a, b, c, values[operands[4]]); break;
            case SELECT: result = c & 1 ? a : b; break;
            case CONVERT: result = convert(a, instruction.type, instruction.input); break;
            case LOAD: case LOAD_PARAMETER: load(instruction, values); break;
            case STORE: store(instruction, values); break;
            case ATOMIC_ADD: case ATOMIC_OR: result = atomic(instruction, address_of(instruction, values), a); break;
            case SHUFFLE_FROM: case SHUFFLE_UP: case SHUFFLE_XOR: exchange(instruction, values); break;
            case BALLOT: result = ballot(b, a & 1); break;
            case ANY: result = ballot(b, a & 1) != 0; break;
            case MULTIPLY_MATRICES: multiply(instruction, values); break;
            // The compiler may copy a barrier into two branches, so here they are not told apart.
            case BARRIER: result = barrier("a barrier of the PTX", b & 1); break;
            default:
                result = instruction.input.kind == 'f' ? on_floats(instruction, as_float(a), as_float(b), as_float(c))
                                                       : on_integers(instruction, a, b, c);
        }
    }
}

}  // namespace

std::function<void()> interpret(const Kernel& kernel, const std::vector<std::string>& body) {
    return [program = std::make_shared<Program>(decode(kernel, body))] { run_thread(*program); };
}

}  // namespace sim
