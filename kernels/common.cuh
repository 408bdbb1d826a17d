// Types, sizes and small helpers that every stage uses.
#pragma once

#include "shape.cuh"

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long i64;

// With the most threads of a block, and perhaps the fewest blocks that a multiprocessor must hold.
#define KERNEL(...) extern "C" __global__ void __launch_bounds__(__VA_ARGS__)
#define DEVICE static __device__ __forceinline__
#define UNROLL _Pragma("unroll")
#define ROLLED _Pragma("unroll 1")

constexpr int HEAD_WIDTH = HIDDEN / HEADS;
constexpr int MOVES = 27;

// 1 / sqrt(HEAD_WIDTH).
constexpr float ATTENTION_SCALE = 0.25f;
static_assert(HEAD_WIDTH == 16, "ATTENTION_SCALE is for this width");
// Below every real score, yet finite, so that the difference of two is never NaN.
constexpr float LOWEST = -3.0e38f;

constexpr int WARP = 32;
constexpr u32 ALL_LANES = 0xFFFFFFFFu;
// The block of a kernel with one thread per item.
constexpr int BLOCK = 256;

// An edge of the radius graph is the neighbour's index, above the index of the offset to it.
constexpr int OFFSET_BITS = 7;

// The most candidates that guidance describes for an agent.
constexpr int MAX_CANDIDATES = 9;
constexpr int FEATURE_WORDS = CANDIDATE_FEATURES / 4;
// What 1 stands for in a feature as it is stored.
constexpr float FEATURE_UNIT = 1.0f / 32;

// The agents' candidates in the pilot's order, with so many `places` for each agent.
struct CandidateLists {
    u8* counts;
    u8* moves;
    // In hundredths, less that of the agent's default move.
    short* keys;
    // [candidate][FEATURE_WORDS]: a byte for each feature, in 32nds.
    u32* features;
    u32 places;
    u32 padding;
};

// What PIBT reads (β in the paper). All zero changes nothing.
struct alignas(4) Bonus {
    u8 moves[MAX_TOP_K];
    short amounts[MAX_TOP_K];
};

// What the network sees of the agents, by slot.
struct Population {
    const u16* position[3];
    const u16* goal[3];
    const u8* last_move;
    const u16* delay;
    const u16* waits;
    // [agent][INTENTION_FEATURES], in 32nds.
    const signed char* intentions;
    u32 count;
    u32 size[3];
    float time;
    u32 padding;
};

// The agents that a launch works on. A list made on the device keeps its length there, so the host need not wait.
struct AgentList {
    const u32* agents;
    // Null if the length is `most`.
    const u32* length;
    u32 most;
    u32 padding;
};

DEVICE u32 length_of(const AgentList& list) { return list.length ? *list.length : list.most; }

DEVICE u32 thread_in_grid() { return blockIdx.x * blockDim.x + threadIdx.x; }

// One axis of a move's displacement.
DEVICE int step_along(u32 move, int axis) { return int(axis == 0 ? move % 3 : axis == 1 ? move / 3 % 3 : move / 9) - 1; }

// The centre of an agent's cell, as a share of the map.
DEVICE float place_along(const Population& population, u32 agent, int axis) {
    return (population.position[axis][agent] + 0.5f) / population.size[axis];
}

// The way to an agent's goal, as a share of the map (u in the paper).
DEVICE float way_along(const Population& population, u32 agent, int axis) {
    return float(population.goal[axis][agent] - population.position[axis][agent]) / population.size[axis];
}

DEVICE float4 load4(const float* from) { return *reinterpret_cast<const float4*>(from); }

DEVICE void store4(float* to, float4 value) { *reinterpret_cast<float4*>(to) = value; }

DEVICE void unpack4(float* to, float4 value) { to[0] = value.x, to[1] = value.y, to[2] = value.z, to[3] = value.w; }

// Four features as they are stored, a byte each.
DEVICE float4 widen_features(int word) {
    return make_float4((signed char)word, (signed char)(word >> 8), (signed char)(word >> 16), word >> 24);
}

DEVICE float4 pack4(const float* from) { return make_float4(from[0], from[1], from[2], from[3]); }

// c + x·y, rounded twice.
DEVICE float plus_product(float c, float x, float y) { return __fadd_rn(c, __fmul_rn(x, y)); }

template <int LENGTH> DEVICE float dot(const float* a, const float* b) {
    float sum = 0.0f;
    UNROLL for (int index = 0; index < LENGTH; index++) sum += a[index] * b[index];
    return sum;
}

// The sum over each aligned group of LANES lanes, in all of them. `mask` names the lanes that make the call.
template <int LANES, class T> DEVICE T sum_lanes(T value, u32 mask = ALL_LANES) {
    UNROLL for (int distance = LANES / 2; distance > 0; distance /= 2) value += __shfl_xor_sync(mask, value, distance);
    return value;
}

// The sum of `value` over the threads before this one; `total` gets the whole block's.
// A barrier must come before the next use of `warp_totals`.
template <int WARPS> DEVICE u32 scan_block(u32 value, u32 (&warp_totals)[WARPS], u32& total) {
    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
    u32 through = value;
    UNROLL for (int distance = 1; distance < WARP; distance *= 2) {
        const u32 earlier = __shfl_up_sync(ALL_LANES, through, distance);
        if (lane >= distance) through += earlier;
    }
    if (lane == WARP - 1) warp_totals[warp] = through;
    __syncthreads();
    u32 before = through - value;
    total = 0;
    UNROLL for (int other = 0; other < WARPS; other++) {
        if (other < warp) before += warp_totals[other];
        total += warp_totals[other];
    }
    return before;
}

// Reserves `wanted` consecutive places of a list for each thread, with one atomic a block, and returns the first.
DEVICE u32 reserve(u32 wanted, u32* list_length, u32 (&warp_totals)[BLOCK / WARP], u32& block_start) {
    u32 total;
    const u32 before = scan_block(wanted, warp_totals, total);
    if (threadIdx.x == 0) block_start = total ? atomicAdd(list_length, total) : 0;
    __syncthreads();
    return block_start + before;
}
