// Describes listed agents, for the pilot or for the network. There is one kernel for each number of moves.
//
// A block takes every `blocks`-th agent of the list, one at a time. For the pilot it writes the agent's order and the
// draft of its itinerary, and marks the settled agent that it means to push. For the network it writes the candidates.

#include "pilot.cuh"

struct Describing {
    AgentList list;
    // Null for the network.
    const Pilot* pilot;
    // The arrays of a `Chunk`, with nine places for each listed agent.
    u32* spans;
    u8* moves;
    short* keys;
    u32* features;
    u32 blocks;
    u32 padding;
};

template <int COUNT> struct DescriberMemory {
    Sheets<COUNT> sheets;
    Description description;
    PilotRanking ranking;
};

DEVICE void write_candidates(const Describing& job, u32 item, const Description& description, int count) {
    constexpr int WORDS = CANDIDATE_FEATURES / 4;
    static_assert(MAX_CANDIDATES * WORDS <= 128, "a thread writes one word");
    const int own = threadIdx.x;
    const u32 first = item * MAX_CANDIDATES;
    if (own == 0) job.spans[item] = first << SPAN_BITS | count;
    if (own < count) job.moves[first + own] = description.move(own), job.keys[first + own] = description.key(own);
    if (own < count * WORDS) job.features[first * WORDS + own] = description.rows[own / WORDS].words[own % WORDS];
}

template <int COUNT>
DEVICE void describe(const World& world, const Rules& rules, const Describing& job, DescriberMemory<COUNT>& memory) {
    Sheets<COUNT>& sheets = memory.sheets;
    Description& description = memory.description;
    for (u32 item = blockIdx.x; item < length_of(job.list); item += job.blocks) {
        // 1. Find the candidates, and what lies ahead.
        const u32 slot = job.list.agents[item];
        const Agent& agent = world.agents[slot];
        const Probe probe = probe_of(world, agent);
        const Itinerary own = world.itineraries[agent.id];
        const Point way = probe.goal - probe.here;
        const int stalled = world.views[slot].stalled;
        int count = find_candidates(world, rules, agent, probe, description);
        const TimedTolls tolls = {units_of(rules, rules.claim_toll), units_of(rules, rules.meeting_toll),
                                  rising_toll(rules, rules.waiting, stalled)};
        const PatchCell<COUNT> mine = look_ahead(world, rules, probe, own, stalled, tolls, sheets);
        const bool is_lazy = COUNT == 26 && are_lazy(world.map, world.fields);
        if (is_lazy) count = up_to_first_clear(description, count, sheets);

        // 2. The features, with one thread for each candidate.
        find_other_ways(world, sheets, count, description);
        __syncthreads();
        if (int(threadIdx.x) < count)
            write_features(world, rules, slot, way, own, tolls, threadIdx.x, sheets, description);
        __syncthreads();

        // 3. Hand them to the network, or have the pilot rank them.
        if (!job.pilot) {
            write_candidates(job, item, description, count);
        } else {
            rank_candidates(*job.pilot, description, count, memory.ranking);
            if (threadIdx.x == 0) {
                write_order(world.orders[slot], rules, description, count, memory.ranking);
                world.orders[slot].crowding = sheets.vicinity[1];
            }
            // Reading the agent again takes fewer registers than keeping it.
            if (!is_settled(agent)) {
                const int first = description.move(memory.ranking.order[0]),
                          end = Patch<COUNT>::beyond(Patch<COUNT>::MIDDLE, first);
                const Itinerary draft = trace(mine, first, world.itineraries[agent.id],
                                              point_of(agent.goal) - point_of(agent.here), is_lazy, tolls, sheets);
                if (threadIdx.x == 0) world.drafts[slot] = draft;
                // Blocks that meet at an agent store the same byte.
                if (threadIdx.x == 0 && sheets.sign(end) == SETTLED) world.orders[sheets.occupants[end]].role = PUSHED;
            }
        }
        __syncthreads();
    }
}

constexpr int FLAT_THREADS = Patch<4>::THREADS, SOLID_THREADS = Patch<6>::THREADS;

KERNEL(FLAT_THREADS, 2) describe_4(World world, Rules rules, Describing job) {
    __shared__ DescriberMemory<4> memory;
    describe(world, rules, job, memory);
}

KERNEL(SOLID_THREADS, 3) describe_6(World world, Rules rules, Describing job) {
    __shared__ DescriberMemory<6> memory;
    describe(world, rules, job, memory);
}

KERNEL(FLAT_THREADS, 2) describe_8(World world, Rules rules, Describing job) {
    __shared__ DescriberMemory<8> memory;
    describe(world, rules, job, memory);
}

KERNEL(SOLID_THREADS, 3) describe_26(World world, Rules rules, Describing job) {
    __shared__ DescriberMemory<26> memory;
    describe(world, rules, job, memory);
}
