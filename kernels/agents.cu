// Keeps the device's agents where the executor's are, and shows them to each other and to the network.

#include "world.cuh"

// The moves to the corners of a move's bounding box, a bit each.
DEVICE u32 corners_of(int move) {
    const Point way = offset_of(move);
    u32 corners = 0;
    UNROLL for (int kept = 1; kept <= 7; kept++)
        corners |= 1u << move_by({kept & 1 ? way.x : 0, kept & 2 ? way.y : 0, kept & 4 ? way.z : 0});
    return corners;
}

// Finds the moves that each cell allows, from a bit for each cell that is `free`. One thread per cell.
KERNEL(BLOCK) map_allow(Map map, const u32* __restrict__ free, u32 cells) {
    const u32 cell = thread_in_grid();
    if (cell >= cells) return;
    const auto is_free = [&](u32 at) { return free[at / 32] >> at % 32 & 1; };
    // The map has a blocked border, so the neighbours of a free cell all exist.
    u32 ends = 0, allowed = 0;
    if (is_free(cell)) each_move(map.moves, [&](int move) { ends |= is_free(beyond(map, cell, move)) << move; });
    UNROLL for (int move = 0; move < MOVES; move++) allowed |= u32((~ends & corners_of(move)) == 0) << move;
    map.allowed[cell] = map.is_strict ? allowed : ends;
}

// Makes each cell empty or an obstacle. One thread per cell.
KERNEL(BLOCK) map_clear(Map map, u32 cells) {
    const u32 cell = thread_in_grid();
    if (cell < cells) map.occupants[cell] = map.allowed[cell] != 0 ? NOBODY : OBSTACLE;
}

// Copies the agents into a new order of the slots, in which `ids` names them. One thread per slot.
KERNEL(BLOCK) agents_reorder(World world, const u32* __restrict__ ids, Agent* __restrict__ reordered) {
    const u32 slot = thread_in_grid();
    if (slot < world.all) reordered[slot] = world.agents[world.slots[ids[slot]]];
}

// The twin of `Progress::after`, for a move that completes `steps` steps.
DEVICE void count_move(Agent& agent, int move, int change, bool has_arrived, u32 steps) {
    // Steps on its goal after which an agent's past troubles are forgotten.
    constexpr u32 REST = 8;
    const u32 lost = max(cost_of(move) + change, 0);
    const int remaining = has_arrived ? 0 : agent.remaining + change;
    const bool is_fresh = agent.remaining == 0 && agent.nearest == 0 && steps > agent.arrival + REST;
    const bool has_advanced = (has_arrived && agent.nearest != 0) || remaining <= agent.nearest - 50;
    agent.delay += min(lost, ~agent.delay);
    agent.waits = min(agent.waits + (move == WAIT), 0xFFFF);
    agent.stuck = has_advanced ? 0 : is_fresh ? 1 : min(agent.stuck + 1, 0xFFFF);
    agent.remaining = remaining;
    if (has_advanced) agent.nearest = remaining;
    if (has_arrived) agent.arrival = steps;
}

// Makes each agent's last move, and leaves every cell without its occupant. One thread per slot.
KERNEL(BLOCK) agents_move(World world) {
    const u32 slot = thread_in_grid();
    if (slot >= world.count) return;
    Agent& agent = world.agents[slot];
    const int move = world.last_moves[slot];
    world.map.occupants[cell_of(world.map, point_of(agent.here))] = NOBODY;
    if (move == WAIT && is_settled(agent)) return;
    const Probe before = probe_of(world, agent);
    const Probe after = moved_to(world.map, world.fields, before, before.here + offset_of(move));
    count_move(agent, move, remaining_change(world.map, world.fields, before, move), after.here == after.goal,
               world.time);
    agent.here[0] = after.here.x, agent.here[1] = after.here.y, agent.here[2] = after.here.z;
    agent.field = after.field;
}

// Writes each slot into its cell, and under its id. One thread per slot.
KERNEL(BLOCK) agents_place(World world) {
    const u32 slot = thread_in_grid();
    if (slot >= world.all) return;
    if (slot < world.count) world.map.occupants[cell_of(world.map, point_of(world.agents[slot].here))] = slot;
    world.slots[world.agents[slot].id] = slot;
}

// Roughly an agent's priority, in a byte.
DEVICE int rank_of(const World& world, const Rules& rules, const Agent& agent) {
    if (rules.lifelong_patience != 0) {
        const int overdue = agent.stuck - rules.lifelong_patience;
        return overdue > 0 ? 223 + min(overdue, 32) : 223 - clamped(agent.remaining / 100, 0, 222);
    }
    if (agent.arrival != 0) return clamped(world.time - agent.arrival, 1, 127);
    return 128 + min(agent.precedence, rules.highest_precedence) * 127 / rules.highest_precedence;
}

// The twin of `AgentMap::look_at` for an agent under way.
DEVICE View look_at(const World& world, const Rules& rules, const Agent& agent, const Itinerary& itinerary) {
    const Probe probe = probe_of(world, agent);
    int intent = move_at(itinerary, 0), least = NO_KEY, way_on = WAIT;
    each_move(world.map.allowed[cell_of(world.map, probe.here)], [&](int move) {
        int slack;
        if (itinerary.length == 0) {
            least = min(least, key_of(world, rules, agent, probe, move, slack));
            intent = least & 31;
        } else {
            slack = way_on == SEVERAL_WAYS ? 100 : slack_of(world.map, world.fields, probe, move);
        }
        if (slack < 100) way_on = way_on == WAIT ? move : SEVERAL_WAYS;
    });
    u32 onward = 1u << move_at(itinerary, 1) & ~(1u << WAIT);
    if (itinerary.length < 2) {
        const Probe next = moved_to(world.map, world.fields, probe, probe.here + offset_of(intent));
        onward = next.here == next.goal ? 0 : best_moves(world.map, world.fields, next);
    }
    const int least_cost = world.fields.is_exact ? 0 : open_cost(probe.here - probe.goal, has_diagonals(world.map));
    const int rank = rank_of(world, rules, agent);
    const int toll = rising_toll(rules, rules.stalled, min(agent.stuck, 31));
    return {onward, u32(max(agent.remaining, least_cost)), u8(intent), u8(min(agent.stuck, 255)), 0, u8(rank),
            u8(UNDER_WAY | heading(intent)), u8(toll), u8(way_on)};
}

// Writes each agent's view, clears its order, and adds its remaining cost to the totals. One thread per slot.
KERNEL(BLOCK, 2) agents_show(World world, Rules rules) {
    __shared__ u64 remaining;
    if (threadIdx.x == 0) remaining = 0;
    __syncthreads();
    const u32 slot = thread_in_grid();
    if (slot < world.count) {
        const Agent& agent = world.agents[slot];
        const int rested = clamped(world.time - agent.arrival, 0, 255);
        const int toll = rising_toll(rules, rules.resting, min(rested, 31));
        View view = {0, 0, WAIT, 0, u8(rested), 0, SETTLED, u8(toll), WAIT};
        if (!is_settled(agent)) {
            view = look_at(world, rules, agent, world.itineraries[agent.id]);
            atomicAdd(&remaining, u64(view.remaining));
        }
        world.views[slot] = view;
        world.orders[slot].role = IDLE, world.orders[slot].target = NO_TARGET;
    }
    __syncthreads();
    if (threadIdx.x == 0) atomicAdd(&world.totals->remaining, remaining);
}

// `Population`, as it is written.
struct PopulationArrays {
    u16* position[3];
    u16* goal[3];
    u16* delay;
    u16* waits;
    // Four words for each agent.
    u32* intentions;
};

DEVICE u32 four_features(int a, int b, int c, int d) { return bytes_of(a & 0xFF, b & 0xFF, c & 0xFF, d & 0xFF); }

// Fills the arrays that the network reads: the twin of src/guidance/intentions.rs. One thread per slot.
KERNEL(BLOCK) agents_present(World world, PopulationArrays out) {
    const u32 slot = thread_in_grid();
    if (slot >= world.count) return;
    const Agent& agent = world.agents[slot];
    UNROLL for (int axis = 0; axis < 3; axis++) {
        out.position[axis][slot] = agent.here[axis], out.goal[axis][slot] = agent.goal[axis];
    }
    out.delay[slot] = min(agent.delay / 100, 0xFFFFu), out.waits[slot] = agent.waits;

    const Itinerary itinerary = world.itineraries[agent.id];
    const View view = world.views[slot];
    const Order& order = world.orders[slot];
    const bool is_ranked = order.role == RANKED;
    const Point first = offset_of(is_ranked ? order.first : itinerary.length > 0 ? move_at(itinerary, 0) : view.intent);
    const Point second = offset_of(is_ranked ? order.second : WAIT);
    const Point onward =
        offset_of(move_at(itinerary, 1)) + offset_of(move_at(itinerary, 2)) + offset_of(move_at(itinerary, 3));
    u32* row = out.intentions + u64(slot) * INTENTION_FEATURES / 4;
    row[0] = four_features(32 * first.x, 32 * first.y, 32 * first.z, 32 * second.x);
    row[1] = four_features(32 * second.y, 32 * second.z, 16 * onward.x, 16 * onward.y);
    row[2] =
        four_features(16 * onward.z, is_ranked ? order.yielding : 0, 2 * squash(view.rested, 20), view.rank / 4 - 32);
    row[3] = four_features(nearness(view), 2 * squash(view.stalled, 3), is_ranked ? order.toll : 0,
                           is_ranked ? order.pushes : 0);
}
