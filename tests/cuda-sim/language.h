// As much of CUDA C++ as kernels/ uses, for g++. A kernel that uses more does not compile, so nothing is run wrongly.
#pragma once

#include "runtime.h"

#define __global__ __attribute__((noinline))
#define __device__
#define __forceinline__ inline __attribute__((always_inline))
#define __launch_bounds__(...)
#define __align__(bytes)
// To g++ it would promise that other threads leave the memory alone across a barrier.
#define __restrict__
// One block runs at a time. The alignment leaves a gap after each array, for an overrun to land in.
#define __shared__ static __attribute__((section("sim_shared"), aligned(65536)))

#define threadIdx (sim::thread_index())
#define blockIdx (sim::block_index())
#define blockDim (sim::block_size())

#define SIM_TEXT(line) #line
#define SIM_SITE(line) __FILE__ ":" SIM_TEXT(line)
#define __syncthreads() sim::barrier(SIM_SITE(__LINE__), false)
#define __syncthreads_count(vote) sim::barrier(SIM_SITE(__LINE__), vote)

// A vector moves in one access, so that its alignment is checked as on the device.
#define SIM_VECTOR(Name, Item, ...)                                                             \
    struct alignas(sizeof(Item) * SIM_COUNT(__VA_ARGS__)) Name {                                \
        typedef Item Whole __attribute__((vector_size(sizeof(Item) * SIM_COUNT(__VA_ARGS__)), may_alias)); \
        Item __VA_ARGS__;                                                                       \
        __forceinline__ Name(Whole whole) { *reinterpret_cast<Whole*>(this) = whole; }          \
        __forceinline__ Name(const Name& other) { *this = other; }                              \
        __forceinline__ void operator=(const Name& other) {                                     \
            *reinterpret_cast<Whole*>(this) = *reinterpret_cast<const Whole*>(&other);          \
        }                                                                                       \
    }
#define SIM_FIFTH(a, b, c, d, fifth, ...) fifth
#define SIM_COUNT(...) SIM_FIFTH(__VA_ARGS__, 4, 3, 2, 1)

SIM_VECTOR(float4, float, x, y, z, w);
SIM_VECTOR(int4, int, x, y, z, w);
SIM_VECTOR(uint2, unsigned, x, y);
SIM_VECTOR(uint4, unsigned, x, y, z, w);

__forceinline__ float4 make_float4(float x, float y, float z, float w) { return float4::Whole{x, y, z, w}; }
__forceinline__ uint2 make_uint2(unsigned x, unsigned y) { return uint2::Whole{x, y}; }
__forceinline__ uint4 make_uint4(unsigned x, unsigned y, unsigned z, unsigned w) { return uint4::Whole{x, y, z, w}; }

__forceinline__ unsigned min(unsigned a, unsigned b) { return a < b ? a : b; }
__forceinline__ unsigned max(unsigned a, unsigned b) { return a > b ? a : b; }
__forceinline__ int min(int a, int b) { return a < b ? a : b; }
__forceinline__ int max(int a, int b) { return a > b ? a : b; }
#define abs __builtin_abs
__forceinline__ float fminf(float a, float b) { return a < b || b != b ? a : b; }
__forceinline__ float fmaxf(float a, float b) { return a > b || b != b ? a : b; }
__forceinline__ int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }
__forceinline__ int __popc(unsigned bits) { return __builtin_popcount(bits); }
__forceinline__ int __clz(unsigned bits) { return bits == 0 ? 32 : __builtin_clz(bits); }
#define fabsf __builtin_fabsf
#define expf __builtin_expf
#define __fdividef(a, b) ((a) / (b))
// The build forbids g++ to fuse operations of its own accord.
__forceinline__ float __fadd_rn(float a, float b) { return a + b; }
__forceinline__ float __fmul_rn(float a, float b) { return a * b; }
__forceinline__ float __fsqrt_rn(float value) { return __builtin_sqrtf(value); }
__forceinline__ float __fdiv_rn(float a, float b) { return a / b; }
#define __fmaf_rn __builtin_fmaf

__forceinline__ unsigned __dp4a(unsigned a, unsigned b, unsigned sum) {
    for (int shift = 0; shift < 32; shift += 8) sum += (a >> shift & 0xFF) * (b >> shift & 0xFF);
    return sum;
}

__forceinline__ unsigned __byte_perm(unsigned low, unsigned high, unsigned choice) {
    unsigned result = 0;
    for (int place = 0; place < 4; place++)
        result |= unsigned((uint64_t(high) << 32 | low) >> 8 * (choice >> 4 * place & 7) & 0xFF) << 8 * place;
    return result;
}

// What kernels/instructions.cuh names in PTX.
__forceinline__ float fast_exp2(float value) { return __builtin_exp2f(value); }
__forceinline__ float fast_reciprocal(float value) { return 1.0f / value; }
__forceinline__ float fast_rsqrt(float value) { return 1.0f / __builtin_sqrtf(value); }
__forceinline__ float widen(unsigned short bits) { return sim::from_half(bits); }
__forceinline__ unsigned narrow_pair(float low, float high) { return sim::to_half(low) | sim::to_half(high) << 16; }

// g++ may copy a call into two branches, so only the PTX's instructions are told apart.
__forceinline__ void multiply_add(float& c0, float& c1, float& c2, float& c3, unsigned a0, unsigned a1, unsigned b) {
    sim::MatrixOperands operands = {{a0, a1}, b, {c0, c1, c2, c3}};
    sim::multiply_matrices(operands, nullptr);
    c0 = operands.c[0], c1 = operands.c[1], c2 = operands.c[2], c3 = operands.c[3];
}

__forceinline__ unsigned __ballot_sync(unsigned mask, bool vote) { return sim::ballot(mask, vote); }
__forceinline__ bool __any_sync(unsigned mask, bool vote) { return sim::ballot(mask, vote) != 0; }

template <class T> __forceinline__ T __shfl_sync(unsigned mask, T value, unsigned source) {
    return __builtin_bit_cast(T, sim::shuffle(mask, __builtin_bit_cast(uint32_t, value), source % 32));
}

template <class T> __forceinline__ T __shfl_xor_sync(unsigned mask, T value, unsigned flipped) {
    return __builtin_bit_cast(T, sim::shuffle(mask, __builtin_bit_cast(uint32_t, value), threadIdx.x % 32 ^ flipped));
}

template <class T> __forceinline__ T __shfl_up_sync(unsigned mask, T value, unsigned distance) {
    const unsigned lane = threadIdx.x % 32, source = lane >= distance ? lane - distance : lane;
    return __builtin_bit_cast(T, sim::shuffle(mask, __builtin_bit_cast(uint32_t, value), source));
}

inline int atomicAdd(int* address, int value) { return sim::atomic_add(reinterpret_cast<uint32_t*>(address), value); }
inline unsigned atomicAdd(unsigned* address, unsigned value) { return sim::atomic_add(address, value); }
inline unsigned long long atomicAdd(unsigned long long* address, unsigned long long value) {
    return sim::atomic_add(reinterpret_cast<uint64_t*>(address), value);
}
inline unsigned long long atomicOr(unsigned long long* address, unsigned long long value) {
    return sim::atomic_or(reinterpret_cast<uint64_t*>(address), value);
}

namespace sim {

// Lays a kernel's parameters out as C would, and calls it with those of the running launch.
template <auto KERNEL> struct Entry;
template <class... Types, void (*KERNEL)(Types...)> struct Entry<KERNEL> {
    static constexpr size_t COUNT = sizeof...(Types);
    struct Layout {
        Parameter parameters[COUNT] = {};
        constexpr Layout() {
            size_t index = 0, end = 0;
            ((parameters[index] = {(end + alignof(Types) - 1) / alignof(Types) * alignof(Types), sizeof(Types)},
              end = parameters[index++].offset + sizeof(Types)), ...);
        }
    };
    static constexpr Layout LAYOUT{};

    template <class Type, size_t INDEX> static Type read() {
        Type value;
        constexpr Parameter PLACE = LAYOUT.parameters[INDEX];
        read_parameter(&value, {PLACE.offset, PLACE.size});
        return value;
    }

    template <size_t... INDICES> static void call() {
        if constexpr (sizeof...(INDICES) == COUNT) KERNEL(read<Types, INDICES>()...);
        else call<INDICES..., sizeof...(INDICES)>();
    }

    explicit Entry(const char* name) { register_kernel(name, [] { call<>(); }, LAYOUT.parameters, COUNT); }
};

}  // namespace sim

#define SIM_REGISTER(kernel) static sim::Entry<kernel> entry_##kernel(#kernel);
