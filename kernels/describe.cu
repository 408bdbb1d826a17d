// Describes the listed agents and has the pilot rank their candidates. There is one kernel for each number of moves.
//
// A block is one warp, and each of its teams takes one listed agent after another. It writes the agent's order and the
// draft of its itinerary, marks the settled agent that it means to push, and keeps the candidates for the network.

#include "pilot.cuh"

struct Describing {
    AgentList list;
    const Pilot* pilot;
    // With null addresses if the network does not run in this step.
    CandidateLists kept;
    u32 blocks;
    u32 padding;
};

template <int COUNT> struct TeamMemory {
    Sheets<COUNT> sheets;
    Description<COUNT> description;
};

// In the pilot's order.
template <int COUNT>
DEVICE void keep_candidates(const CandidateLists& kept, u32 slot, const Description<COUNT>& description, int count) {
    const int lane = Patch<COUNT>::lane();
    const u32 first = slot * kept.places;
    if (lane == 0) kept.counts[slot] = count;
    if (lane >= count) return;
    const int rank = description.order[lane];
    kept.moves[first + lane] = description.moves[rank], kept.keys[first + lane] = description.keys[rank];
    uint4* to = reinterpret_cast<uint4*>(kept.features + u64(first + lane) * FEATURE_WORDS);
    const uint4* from = reinterpret_cast<const uint4*>(description.rows + rank);
    UNROLL for (int part = 0; part < FEATURE_WORDS / 4; part++) to[part] = from[part];
}

// A team that is not `live` has no agent of its own. It repeats another's work, and writes nothing.
template <int COUNT>
DEVICE void describe(const World& world, const Rules& rules, const Describing& job, u32 slot, bool is_live,
                     const LaneMove<COUNT>& own, Sheets<COUNT>& sheets, Description<COUNT>& description) {
    // 1. Find the candidates, and what lies ahead.
    const Agent agent = world.agents[slot];
    const View me = world.views[slot];
    const Itinerary old = world.itineraries[agent.id];
    const Probe probe = probe_of(world, agent);
    const Point way = probe.goal - probe.here;
    const u32 start = cell_of(world.map, probe.here);
    const bool rests = me.sign == SETTLED, is_lazy = COUNT == 26 && are_lazy(world.map, world.fields);
    Candidate candidate = find_candidate(world, rules, agent, probe, own);
    const TimedTolls tolls = {units_of(rules, rules.claim_toll), units_of(rules, rules.meeting_toll),
                              rising_toll(rules, rules.waiting, me.stalled)};
    __syncthreads();
    read_patch(world, rules, probe, old, me.stalled, sheets);
    Passes<COUNT>(sheets).run(tolls, sheets);
    __syncthreads();
    if (is_lazy) candidate.count = up_to_first_clear(candidate, own, sheets);

    // 2. The features.
    const bool is_candidate = candidate.rank < candidate.count;
    const Surroundings around = surroundings_of(own, is_candidate, start, world, rules, sheets);
    Regrets regrets = regrets_of(own, rests, rules, tolls, sheets);
    if (is_lazy && own.move != WAIT) {
        const int length = max(candidate.slack - candidate.first_slack, 0);
        regrets.standing += length, regrets.timed += length;
    }
    if (is_candidate) {
        FeatureRow row = {};
        set_common<COUNT>(row, world, rules, me, around.near);
        set_contests(row, world, me, own, beyond(world.map, start, own.move), around, sheets);
        set_course(row, own, world.last_moves[slot], way, around);
        set_costs(row, world.map, rules, own, start, candidate, regrets, sheets);
        row.set(Feature::Planned, flag(old.length > 0 && move_at(old, 0) == own.move));
        description.rows[candidate.rank] = row;
        description.moves[candidate.rank] = own.move, description.keys[candidate.rank] = candidate.key;
    }
    __syncthreads();

    // 3. The pilot's order, and the itinerary that begins with its first choice.
    rank_candidates(*job.pilot, description, candidate.count);
    if (job.kept.counts && is_live) keep_candidates(job.kept, slot, description, candidate.count);
    const int first = description.moves[description.order[0]];
    const Itinerary draft = trace(own, first, old, way, is_lazy || rests, tolls, sheets);
    if (!is_live || Patch<COUNT>::lane() != 0) return;
    write_order(world.orders[slot], rules, description, candidate.count, around.near.under_way);
    if (rests) return;
    world.drafts[slot] = draft;
    // Teams that meet at an agent store the same byte.
    if (sheets.signs[Patch<COUNT>::MIDDLE + Patch<COUNT>::stride(offset_of(first))] == SETTLED)
        world.orders[world.map.occupants[beyond(world.map, start, first)]].role = PUSHED;
}

template <int COUNT>
DEVICE void describe_listed(const World& world, const Rules& rules, const Describing& job, TeamMemory<COUNT>* teams) {
    typedef Patch<COUNT> Shape;
    const u32 length = length_of(job.list);
    if (blockIdx.x * Shape::TEAMS >= length) return;
    TeamMemory<COUNT>& memory = teams[Shape::team()];
    const LaneMove<COUNT> own;
    memory.sheets.prepare(own);
    ROLLED for (u32 first = blockIdx.x * Shape::TEAMS; first < length; first += job.blocks * Shape::TEAMS) {
        const u32 item = first + Shape::team(), slot = job.list.agents[min(item, length - 1)];
        describe(world, rules, job, slot, item < length, own, memory.sheets, memory.description);
    }
}

KERNEL(WARP, 8) describe_4(World world, Rules rules, Describing job) {
    __shared__ TeamMemory<4> teams[Patch<4>::TEAMS];
    describe_listed(world, rules, job, teams);
}

KERNEL(WARP, 8) describe_6(World world, Rules rules, Describing job) {
    __shared__ TeamMemory<6> teams[Patch<6>::TEAMS];
    describe_listed(world, rules, job, teams);
}

KERNEL(WARP, 8) describe_8(World world, Rules rules, Describing job) {
    __shared__ TeamMemory<8> teams[Patch<8>::TEAMS];
    describe_listed(world, rules, job, teams);
}

KERNEL(WARP, 8) describe_26(World world, Rules rules, Describing job) {
    __shared__ TeamMemory<26> teams[Patch<26>::TEAMS];
    describe_listed(world, rules, job, teams);
}
