// Target-only mode: finds the agents whose states can reach a target, one ring of neighbours per local layer.

#include "common.cuh"

// Sets needed[agent] for the listed agents and their neighbours. One thread per listed agent.
// Threads that meet at an agent store the same value.
KERNEL(BLOCK) reach_mark(AgentList list, u32 agents, const u32* __restrict__ edges, const u8* __restrict__ degrees,
                         u8* __restrict__ needed) {
    if (thread_in_grid() >= length_of(list)) return;
    const u32 agent = list.agents[thread_in_grid()], degree = degrees[agent];
    needed[agent] = 1;
    for (u32 slot = 0; slot < degree; slot++) needed[edges[slot * agents + agent] >> OFFSET_BITS] = 1;
}

// Lists the needed agents. One thread per agent; `length` starts at zero.
// Blocks append in any order: an agent's state does not depend on its place in a list.
KERNEL(BLOCK) reach_list(u32 agents, const u8* __restrict__ needed, u32* __restrict__ list, u32* length) {
    __shared__ u32 warp_totals[BLOCK / WARP];
    __shared__ u32 block_start;
    const u32 agent = thread_in_grid();
    const bool wanted = agent < agents && needed[agent];
    const u32 place = reserve(wanted, length, warp_totals, block_start);
    if (wanted) list[place] = agent;
}
