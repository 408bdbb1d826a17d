// The radius graph: each agent's nearest 16 within the radius.
//
// The map is cut into bins of 64 cells. No two agents share a cell, so a bin's occupancy is one word, and an agent's
// place within its bin is the number of set bits below its own. That needs no sort, and no atomic's order shows.

#include "common.cuh"

struct Bins {
    u64* occupied;
    // Where each bin's agents start in `members`.
    u32* starts;
    u32* members;
    // A bin is 2^shift cells along each axis. The shifts sum to 6.
    u32 shift[3];
    u32 along[3];
};

struct BinnedCell {
    u32 bin;
    u64 bit;
};

DEVICE BinnedCell locate(const Bins& bins, const u32 (&cell)[3]) {
    u32 bin = 0, within = 0;
    UNROLL for (int axis = 2; axis >= 0; axis--) {
        bin = bin * bins.along[axis] + (cell[axis] >> bins.shift[axis]);
        within = within << bins.shift[axis] | (cell[axis] & ((1u << bins.shift[axis]) - 1));
    }
    return {bin, 1ull << within};
}

DEVICE BinnedCell locate_agent(const Bins& bins, const Population& population, u32 agent) {
    const u32 cell[3] = {population.position[0][agent], population.position[1][agent], population.position[2][agent]};
    return locate(bins, cell);
}

DEVICE u32 member_index(const Bins& bins, BinnedCell cell, u64 occupied) {
    return bins.starts[cell.bin] + __popcll(occupied & (cell.bit - 1));
}

// Sets each agent's bit. One thread per agent; `occupied` starts at zero.
KERNEL(BLOCK) graph_bin(Population population, Bins bins) {
    const u32 agent = thread_in_grid();
    if (agent >= population.count) return;
    const BinnedCell cell = locate_agent(bins, population, agent);
    atomicOr(&bins.occupied[cell.bin], cell.bit);
}

// Gives each bin its range of `members`. One thread per bin; `placed` starts at zero.
// Blocks take their ranges in any order, which no look-up can tell.
KERNEL(BLOCK) graph_scan(Bins bins, u32* placed) {
    __shared__ u32 warp_totals[BLOCK / WARP];
    __shared__ u32 block_start;
    const u32 bin = thread_in_grid();
    const bool live = bin < bins.along[0] * bins.along[1] * bins.along[2];
    const u32 start = reserve(live ? __popcll(bins.occupied[bin]) : 0, placed, warp_totals, block_start);
    if (live) bins.starts[bin] = start;
}

// Writes each agent into its place in `members`. One thread per agent.
KERNEL(BLOCK) graph_fill(Population population, Bins bins) {
    const u32 agent = thread_in_grid();
    if (agent >= population.count) return;
    const BinnedCell cell = locate_agent(bins, population, agent);
    bins.members[member_index(bins, cell, bins.occupied[cell.bin])] = agent;
}

// Keeps the first 16 occupied cells in the order of `offsets`: nearest first, and among equals by z, then y, then x.
// One thread per agent. Writes degrees[n] and edges[16][n].
KERNEL(BLOCK) graph_nearest(Population population, Bins bins, const int4* __restrict__ offsets, u32 offset_count,
                            u32* __restrict__ edges, u8* __restrict__ degrees) {
    const u32 agent = thread_in_grid();
    if (agent >= population.count) return;
    const u32 x = population.position[0][agent], y = population.position[1][agent], z = population.position[2][agent];
    u32 degree = 0;
    for (u32 index = 0; index < offset_count && degree < NEIGHBOURS; index++) {
        const int4 offset = offsets[index];
        // A coordinate below zero wraps, and so fails the same test as one past the far side.
        const u32 there[3] = {x + offset.x, y + offset.y, z + offset.z};
        if (there[0] >= population.size[0] || there[1] >= population.size[1] || there[2] >= population.size[2]) {
            continue;
        }
        const BinnedCell cell = locate(bins, there);
        const u64 occupied = bins.occupied[cell.bin];
        if (occupied & cell.bit) {
            const u32 neighbour = bins.members[member_index(bins, cell, occupied)];
            edges[degree++ * population.count + agent] = neighbour << OFFSET_BITS | index;
        }
    }
    degrees[agent] = u8(degree);
}
