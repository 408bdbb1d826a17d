// From the text of a kernel's PTX to its instructions.

#include <cstring>
#include <map>

#include "ptx.h"

namespace sim {
namespace {

using enum Opcode;
using Words = std::vector<std::string>;

// By an instruction's name without its types, state space, vector length and comparison.
const std::map<std::string, Opcode> OPCODES = {
    {"abs", ABS},
    {"add", ADD},
    {"add.rn", ADD},
    {"and", AND},
    {"atom.add", ATOMIC_ADD},
    {"atom.or", ATOMIC_OR},
    {"bar.red.popc", BARRIER},
    {"bar.sync", BARRIER},
    {"bfe", EXTRACT_BITS},
    {"bfi", INSERT_BITS},
    {"bra", BRANCH},
    {"bra.uni", BRANCH},
    {"clz", LEADING_ZEROS},
    {"cvt", CONVERT},
    {"cvt.rn", CONVERT},
    {"cvt.rzi", CONVERT},
    {"cvt.sat", SATURATE},
    {"cvta", FROM_SHARED},
    {"cvta.to", MOVE},
    {"div", DIVIDE},
    {"div.approx", DIVIDE},
    {"div.rn", DIVIDE},
    {"dp2a.lo", DOT_HALVES},
    {"dp4a", DOT_BYTES},
    {"ex2.approx.ftz", EXP2},
    {"fma.rm", FMA_DOWN},
    {"fma.rn", FMA},
    {"ld", LOAD},
    {"ld.param", LOAD_PARAMETER},
    {"mad.lo", MULTIPLY_ADD},
    {"max", MAX},
    {"min", MIN},
    {"mma.sync.aligned.m16n8k8.row.col", MULTIPLY_MATRICES},
    {"mov", MOVE},
    {"mul", MULTIPLY},
    {"mul.hi", MULTIPLY_HIGH},
    {"mul.lo", MULTIPLY},
    {"mul.rn", MULTIPLY},
    {"mul.wide", MULTIPLY},
    {"neg", NEGATE},
    {"not", NOT},
    {"or", OR},
    {"popc", POPCOUNT},
    {"prmt", PERMUTE},
    {"rcp.approx.ftz", RECIPROCAL},
    {"rcp.rn", RECIPROCAL},
    {"ret", RETURN},
    {"rsqrt.approx.ftz", RSQRT},
    {"selp", SELECT},
    {"setp", SET},
    {"shfl.sync.bfly", SHUFFLE_XOR},
    {"shfl.sync.idx", SHUFFLE_FROM},
    {"shfl.sync.up", SHUFFLE_UP},
    {"shl", SHIFT_LEFT},
    {"shr", SHIFT_RIGHT},
    {"sqrt.rn", SQRT},
    {"st", STORE},
    {"sub", SUBTRACT},
    {"vote.sync.any", ANY},
    {"vote.sync.ballot", BALLOT},
    {"xor", XOR},
};

const std::map<std::string, uint8_t> COMPARISONS = {
    {"eq", EQUAL}, {"ne", LESS | GREATER}, {"lt", LESS}, {"le", LESS | EQUAL}, {"gt", GREATER}, {"ge", GREATER | EQUAL},
    {"leu", LESS | EQUAL | UNORDERED}, {"gtu", GREATER | UNORDERED},
};

Words split(const std::string& text, const char* separators) {
    Words words;
    for (size_t first = 0; (first = text.find_first_not_of(separators, first)) != std::string::npos;) {
        words.push_back(text.substr(first, text.find_first_of(separators, first) - first));
        first += words.back().size();
    }
    return words;
}

Instruction from_name(const std::string& name) {
    Instruction instruction{};
    std::string plain;
    for (const std::string& part : split(name, ".")) {
        if (part == "pred" || (strchr("subf", part[0]) && isdigit(part[1]))) {
            instruction.input = {part[0], uint8_t(part == "pred" ? 1 : stoi(part.substr(1)))};
            if (!instruction.type.kind) instruction.type = instruction.input;
        } else if (part == "v2" || part == "v4") instruction.elements = part[1] - '0';
        else if (part == "shared") instruction.shared = true;
        else if (part == "nc") instruction.read_only = true;
        else if (COMPARISONS.count(part)) instruction.outcomes = COMPARISONS.at(part);
        else if (part != "global") plain += (plain.empty() ? "" : ".") + part;
    }
    const bool has_other_types = (plain.starts_with("mma") && !name.ends_with(".f32.f16.f16.f32")) ||
                                 (plain.starts_with("dp") && !name.ends_with(".u32.u32"));
    if (!OPCODES.count(plain) || has_other_types)
        fault(INVALID_IMAGE, "the stand-in does not know the instruction %s", name.c_str());
    instruction.opcode = OPCODES.at(plain);
    instruction.is_counted = instruction.opcode != MOVE && instruction.opcode != LOAD_PARAMETER;
    return instruction;
}

class Decoder {
    const Kernel& kernel;
    Program program{{}, {0, 1, 0, 0, 0, 0}};
    std::map<std::string, Slot> slots = {{"%tid.x", THREAD_INDEX}, {"%ctaid.x", BLOCK_INDEX}, {"%ntid.x", BLOCK_SIZE}};
    // The registers of the current pair of braces, which hide the kernel's own.
    std::map<std::string, Slot> inner;
    std::map<std::string, size_t> labels;
    std::vector<std::pair<size_t, std::string>> branches;

    Slot add_value(uint64_t value) {
        program.initial_values.push_back(value);
        return program.initial_values.size() - 1;
    }

    uint64_t initial_value(const std::string& word) {
        const char* text = word.c_str();
        // A register that is read before it is written holds poison, like fresh memory.
        if (word[0] == '%' && isdigit(word.back())) return ~uint64_t(0);
        if (word.starts_with("_ZZ")) return shared_offset(word);
        if (word.starts_with("0f")) return strtoull(text + 2, nullptr, 16);
        if (word.starts_with(kernel.name + "_param_")) return kernel.parameters.at(atoi(strrchr(text, '_') + 1)).offset;
        if (isdigit(word[0]) || word[0] == '-') return strtoull(text, nullptr, 0);
        fault(INVALID_IMAGE, "the stand-in does not know the operand %s", text);
    }

    Slot slot(const std::string& word) {
        if (inner.count(word)) return inner[word];
        if (!slots.count(word)) slots[word] = add_value(initial_value(word));
        return slots[word];
    }

    // `starts_with_vector`: whether the first operand is in braces.
    void add_instruction(Words words, bool starts_with_vector) {
        const std::string guard = words[0][0] == '@' ? words[0] : "";
        if (!guard.empty()) words.erase(words.begin());
        Instruction instruction = from_name(words[0]);
        if (!guard.empty())
            instruction.guard = slot(guard.substr(guard.find('%'))), instruction.negated = guard[1] == '!';
        if (instruction.opcode == MOVE && words.size() > 4) fault(INVALID_IMAGE, "the stand-in packs only two halves");
        if (instruction.opcode == MOVE && words.size() == 4) instruction.opcode = starts_with_vector ? UNPACK : PACK;
        // bar.sync is bar.red with no vote and no result.
        size_t count = 0;
        if (words[0] == "bar.sync") instruction.operands[count++] = DISCARDED;
        for (size_t index = 1; index < words.size(); index++) {
            if (instruction.opcode == BRANCH) {
                branches.emplace_back(program.instructions.size(), words[index]);
            } else if (words[index][0] == '[') {
                const Words address = split(words[index], "[+]");
                instruction.base = slot(address[0]);
                instruction.offset = address.size() > 1 ? stoll(address[1]) : 0;
            } else {
                instruction.operands[count++] = slot(words[index]);
            }
        }
        program.instructions.push_back(instruction);
    }

public:
    explicit Decoder(const Kernel& kernel) : kernel(kernel) {}

    void add_line(const std::string& line) {
        const Words words = split(line.substr(0, line.find("//")), " \t,;{}|");
        if (words.empty()) {
            if (line.find('}') != std::string::npos) inner.clear();
        } else if (words[0] == ".reg" && words.back().back() != '>') inner[words.back()] = add_value(~uint64_t(0));
        else if (words[0].back() == ':') labels[words[0].substr(0, words[0].size() - 1)] = program.instructions.size();
        else if (words[0][0] != '.') add_instruction(words, line.find('{') < line.find(','));
    }

    Program finish() {
        for (const auto& [index, label] : branches) program.instructions[index].offset = labels.at(label);
        program.instructions.push_back(from_name("ret"));
        return program;
    }
};

}  // namespace

Program decode(const Kernel& kernel, const Words& body) {
    Decoder decoder(kernel);
    for (const std::string& line : body) decoder.add_line(line);
    return decoder.finish();
}

}  // namespace sim
