// Modules. The image must be NVRTC's own: each kernel's parameters, largest block and shared memory are read from that
// PTX or cubin, and launches are held to them. The code that runs is g++'s, or with CUDA_SIM_PTX=1 the PTX itself.

#include <elf.h>

#include <algorithm>
#include <cstring>
#include <map>
#include <sstream>

#include "driver.h"

namespace sim {
namespace {

constexpr size_t SHARED_LIMIT = 48 << 10, PARAMETER_LIMIT = 4096;

std::map<std::string, Kernel>& compiled_for_host() {
    static std::map<std::string, Kernel> kernels;
    return kernels;
}

size_t end_of(const std::vector<Parameter>& parameters) {
    return parameters.empty() ? 0 : parameters.back().offset + parameters.back().size;
}

// Appends the variable of a line such as ".param .u32 name," or ".shared .align 16 .b8 name[64];" to what ends at
// `end`.
Parameter declared(std::istringstream& words, size_t end) {
    size_t alignment = 0;
    std::string type, name;
    words >> type;
    if (type == ".align") words >> alignment >> type;
    words >> name;
    const size_t item = std::stoul(type.substr(2)) / 8, bracket = name.find('[');
    alignment = std::max(alignment, item);
    return {(end + alignment - 1) / alignment * alignment,
            item * (bracket == std::string::npos ? 1 : std::stoul(name.substr(bracket + 1)))};
}

// The CUDA release that brought a version of PTX, from the release notes of NVIDIA's PTX ISA manual.
unsigned release_of_ptx(const std::string& version) {
    static const std::map<std::string, unsigned> RELEASES = {
        {"8.0", 12000}, {"8.1", 12010}, {"8.2", 12020}, {"8.3", 12030}, {"8.4", 12040},
        {"8.5", 12050}, {"8.6", 12070}, {"8.7", 12080}, {"8.8", 12090}, {"9.0", 13000},
    };
    if (!RELEASES.count(version)) fault(INVALID_IMAGE, "the stand-in does not know PTX %s", version.c_str());
    return RELEASES.at(version);
}

// The major version of the toolkit that made a cubin. From ABI 8 on it is only in a note's text.
unsigned toolkit_of_cubin(const Elf64_Ehdr* header) {
    if (header->e_ident[EI_ABIVERSION] < 8) return header->e_version / 10;
    const std::string_view before_sections(reinterpret_cast<const char*>(header), header->e_shoff);
    const std::string_view label = ", release ";
    const size_t place = before_sections.find(label);
    if (place == std::string_view::npos) fault(INVALID_IMAGE, "the cubin does not name its toolkit");
    return atoi(&before_sections[place + label.size()]);
}

Module read_ptx(const char* text, unsigned capability) {
    Module module;
    bool in_header = false, has_target = false;
    std::vector<std::string> body;
    std::istringstream lines(text);
    for (std::string line, word; getline(lines, line);) {
        std::istringstream words(line);
        if (!(words >> word)) continue;
        body.push_back(line);
        if (line == "}" && number_setting("CUDA_SIM_PTX", 0)) {
            module.kernels.back().entry = interpret(module.kernels.back(), body);
        } else if (word == ".version" && words >> word) {
            if (release_of_ptx(word) > driver_version()) throw Fault{UNSUPPORTED_PTX_VERSION, ""};
        } else if (word == ".target" && words >> word) {
            if (std::stoul(word.substr(3)) > capability) fault(NO_BINARY_FOR_GPU, "the PTX is for %s", word.c_str());
            has_target = true;
        } else if (word == ".visible" && words >> word && word == ".entry" && words >> word) {
            module.kernels.push_back({word.substr(0, word.find('(')), nullptr, {}});
            in_header = true;
        } else if (word == "{" && in_header) {
            in_header = false;
            body.clear();
        } else if (word == ".param" && in_header) {
            std::vector<Parameter>& parameters = module.kernels.back().parameters;
            parameters.push_back(declared(words, end_of(parameters)));
        } else if (word == ".maxntid" && in_header) {
            words >> module.kernels.back().most_threads;
        } else if (word == ".shared" && !module.kernels.empty()) {
            const Parameter variable = declared(words, module.kernels.back().shared_bytes);
            module.kernels.back().shared_bytes = variable.offset + variable.size;
        }
    }
    if (!has_target) fault(INVALID_IMAGE, "the image is neither PTX nor a cubin");
    return module;
}

// A .nv.info section is a list of a format, an attribute and 16 bits, which in format 4 are the length of what follows.
void read_attributes(Kernel& kernel, const unsigned char* next, const unsigned char* end) {
    constexpr unsigned SIZED = 4, MAX_THREADS = 0x05, PARAMETER = 0x17;
    for (; next < end; next += 4 + (next[0] == SIZED ? next[2] | next[3] << 8 : 0)) {
        const auto* words = reinterpret_cast<const uint32_t*>(next + 4);
        if (next[1] == MAX_THREADS) kernel.most_threads = words[0];
        if (next[1] != PARAMETER) continue;
        const size_t ordinal = words[1] & 0xFFFF;
        kernel.parameters.resize(std::max(kernel.parameters.size(), ordinal + 1));
        kernel.parameters[ordinal] = {words[1] >> 16, words[2] >> 18};
    }
}

Module read_cubin(const unsigned char* file, unsigned capability) {
    if (uintptr_t(file) % 8 != 0) fault(INVALID_IMAGE, "the cubin is not aligned");
    const auto* header = reinterpret_cast<const Elf64_Ehdr*>(file);
    const unsigned architecture = header->e_flags >> (header->e_ident[EI_ABIVERSION] >= 8 ? 8 : 0) & 0xFF;
    if (header->e_machine != EM_CUDA || architecture / 10 != capability / 10 || architecture > capability) {
        fault(NO_BINARY_FOR_GPU, "the cubin is for sm_%u, and the device is sm_%u", architecture, capability);
    }
    if (toolkit_of_cubin(header) > driver_version() / 1000) throw Fault{INVALID_IMAGE, ""};
    const auto* sections = reinterpret_cast<const Elf64_Shdr*>(file + header->e_shoff);
    std::map<std::string, const Elf64_Shdr*> named;
    for (const Elf64_Shdr* section = sections; section < sections + header->e_shnum; section++) {
        named[reinterpret_cast<const char*>(file + sections[header->e_shstrndx].sh_offset + section->sh_name)] =
            section;
    }
    Module module;
    const std::string prefix = ".nv.info.";
    for (const auto& [name, section] : named) {
        if (name.rfind(prefix, 0) != 0) continue;
        Kernel kernel{name.substr(prefix.size()), nullptr, {}};
        read_attributes(kernel, file + section->sh_offset, file + section->sh_offset + section->sh_size);
        if (auto shared = named.find(".nv.shared." + kernel.name); shared != named.end()) {
            kernel.shared_bytes = shared->second->sh_size;
        }
        module.kernels.push_back(kernel);
    }
    return module;
}

}  // namespace

void register_kernel(const char* name, void (*entry)(), const Parameter* parameters, size_t count) {
    compiled_for_host()[name] = {name, entry, {parameters, parameters + count}};
}

Module load_module(const void* image, unsigned capability) {
    const char* text = static_cast<const char*>(image);
    const bool is_cubin = strncmp(text, ELFMAG, SELFMAG) == 0;
    if (is_cubin && number_setting("CUDA_SIM_PTX", 0)) fault(INVALID_IMAGE, "CUDA_SIM_PTX is set, and this is a cubin");
    Module module =
        is_cubin ? read_cubin(static_cast<const unsigned char*>(image), capability) : read_ptx(text, capability);
    for (Kernel& kernel : module.kernels) {
        const auto own = compiled_for_host().find(kernel.name);
        if (own == compiled_for_host().end())
            fault(INVALID_IMAGE, "%s is not among the stand-in's kernels", kernel.name.c_str());
        const auto same = [](Parameter a, Parameter b) { return a.offset == b.offset && a.size == b.size; };
        const std::vector<Parameter>& expected = own->second.parameters;
        if (!std::equal(expected.begin(), expected.end(), kernel.parameters.begin(), kernel.parameters.end(), same)) {
            fault(INVALID_IMAGE, "the parameters of %s differ between the image and the source", kernel.name.c_str());
        }
        if (!kernel.entry) kernel.entry = own->second.entry;
    }
    return module;
}

void check_launch(const Launch& launch) {
    const Kernel& kernel = *launch.kernel;
    const char* name = kernel.name.c_str();
    if (launch.grid.y != 1 || launch.grid.z != 1 || launch.block.y != 1 || launch.block.z != 1) {
        fault(INVALID_VALUE, "%s: the stand-in runs launches of one dimension only", name);
    }
    if (launch.grid.x == 0 || launch.grid.x > INT32_MAX)
        fault(INVALID_VALUE, "%s: a grid of %u blocks", name, launch.grid.x);
    if (launch.block.x == 0 || launch.block.x > std::min<size_t>(kernel.most_threads, MOST_THREADS)) {
        fault(INVALID_VALUE, "%s: a block of %u threads, and its limit is %zu", name, launch.block.x,
              kernel.most_threads);
    }
    if (kernel.shared_bytes + launch.dynamic_shared_bytes > SHARED_LIMIT) {
        fault(INVALID_VALUE, "%s: too much shared memory: %zu static and %zu dynamic bytes", name, kernel.shared_bytes,
              launch.dynamic_shared_bytes);
    }
    if (launch.parameters.size() != end_of(kernel.parameters) || launch.parameters.size() > PARAMETER_LIMIT) {
        fault(LAUNCH_OUT_OF_RESOURCES, "%s: %zu bytes of parameters, and the image declares %zu", name,
              launch.parameters.size(), end_of(kernel.parameters));
    }
}

}  // namespace sim
