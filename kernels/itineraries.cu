// The itineraries and their claims, and the lists of those that the pilot must rank.
// The twin of src/guidance/forecast.rs.

#include "world.cuh"

// Adds the claims of itineraries that were uploaded. One thread per agent.
KERNEL(BLOCK) itineraries_claim(World world) {
    if (thread_in_grid() < world.all) add_claims(world.map, world.itineraries[thread_in_grid()], 1);
}

// What is left of an itinerary for an agent that has come to `cell` by `last`. One that was pushed means to step back.
DEVICE Itinerary after(const Map& map, const Itinerary& old, u32 cell, int last) {
    if (old.length == 0 || beyond(map, old.origin, last) != cell) return {ALL_WAITS, cell, 0, 0};
    if (last == move_at(old, 0)) return {old.moves >> 8 | u64(WAIT) << 56, cell, u16(old.length - 1), 0};
    if (last == WAIT) return {old.moves, cell, old.length, 1};
    const u64 kept = ~0ull >> 8 * (8 - horizon_of(map));
    const u64 moves = ((old.moves << 8 | reversed(last)) & kept) | (ALL_WAITS & ~kept);
    return {moves, cell, u16(min(old.length + 1, horizon_of(map))), 1};
}

DEVICE void replace(const World& world, u32 id, const Itinerary& itinerary) {
    add_claims(world.map, world.itineraries[id], -1);
    add_claims(world.map, itinerary, 1);
    world.itineraries[id] = itinerary;
}

// An agent with a new goal, and the field of that goal.
struct Diverted {
    Agent agent;
    FieldNode node;
    // The node's index, and the range of its labels in bytes from the first of these records.
    u32 index, label_count;
    u64 first_label, padding;
};

// Puts agents with new goals and their fields in place, and takes back their itineraries. One block per such agent.
KERNEL(BLOCK) agents_divert(World world, const Diverted* __restrict__ diverted) {
    const u8* labels = reinterpret_cast<const u8*>(diverted);
    const Diverted& own = diverted[blockIdx.x];
    for (u32 label = threadIdx.x; label < own.label_count; label += BLOCK)
        const_cast<u8*>(world.fields.labels)[own.node.offset + label] = labels[own.first_label + label];
    if (threadIdx.x != 0) return;
    const_cast<FieldNode*>(world.fields.nodes)[own.index] = own.node;
    world.agents[world.slots[own.agent.id]] = own.agent;
    replace(world, own.agent.id, {ALL_WAITS, 0, 0, 0});
}

// Moves every itinerary and its claims on to where its agent stands. One thread per slot.
KERNEL(BLOCK) itineraries_advance(World world) {
    const u32 slot = thread_in_grid();
    if (slot >= world.all) return;
    const Agent& agent = world.agents[slot];
    Itinerary old = world.itineraries[agent.id];
    if (is_settled(agent)) old.length = 0;
    replace(world, agent.id, after(world.map, old, cell_of(world.map, point_of(agent.here)), world.last_moves[slot]));
}

// Claims make an agent contested only within so many steps.
constexpr int HEEDED = 4;

// Whether a move meets no claim for its step but the mover's `own`.
DEVICE bool is_unclaimed(const Map& map, u32 cell, int ahead, int move, u32 own) {
    return claims_at(map, beyond(map, cell, move), ahead) == own && claims_at(map, cell, ahead) != claim(reversed(move));
}

// Whether it meets no settled agent, and no claim that is heeded.
DEVICE bool is_open(const World& world, u32 cell, int ahead, int move, u32 own) {
    return (ahead >= HEEDED || is_unclaimed(world.map, cell, ahead, move, own)) &&
           sign_of(world, world.map.occupants[beyond(world.map, cell, move)]) != SETTLED;
}

// Carries an itinerary on along its agent's field. False if the agent is contested.
DEVICE bool extend(const World& world, const Agent& agent, Itinerary& itinerary) {
    const Map& map = world.map;
    if (itinerary.is_broken || (itinerary.length > 0 && move_at(itinerary, 0) == WAIT)) return false;
    Point end = point_of(agent.here);
    for (int ahead = 0; ahead < itinerary.length; ahead++) {
        const int move = move_at(itinerary, ahead);
        if (move != WAIT && !is_open(world, cell_of(map, end), ahead, move, claim(move))) return false;
        end = end + offset_of(move);
    }
    for (Probe probe = probe_of(world, agent); itinerary.length < horizon_of(map);) {
        if (end == probe.goal) {
            itinerary.length = horizon_of(map);
            break;
        }
        // It takes an unclaimed best move if it can. The one most in line with its goal keeps the most ways open.
        probe = moved_to(map, world.fields, probe, end);
        int choice = -1, most = -0x7FFFFFFF;
        each_move(best_moves(map, world.fields, probe), [&](int move) {
            if (!is_open(world, cell_of(map, end), itinerary.length, move, 0)) return;
            const bool is_free = is_unclaimed(map, cell_of(map, end), itinerary.length, move, 0);
            const int merit = (is_free ? 1 << 24 : 0) + along(move, probe.goal - end);
            if (merit > most) choice = move, most = merit;
        });
        if (choice < 0) return false;
        append(itinerary, choice);
        end = end + offset_of(choice);
    }
    return true;
}

// The slot of this thread's agent among those of a turn. False if there is none, or it is settled.
DEVICE bool has_turn(const World& world, u32 turn, u32& slot) {
    const u32 id = thread_in_grid() * TURNS + turn;
    return id < world.all && !is_settled(world.agents[slot = world.slots[id]]);
}

// Lets the agents of a turn whose itineraries are clear follow them, and lists the others, or else `everyone`.
// One thread per agent of the turn. Blocks append in any order: no feature depends on an agent's place in a list.
KERNEL(BLOCK, 2) itineraries_extend(World world, Rules rules, u32 turn, u32 everyone, u32* __restrict__ list) {
    __shared__ u32 warp_totals[BLOCK / WARP];
    __shared__ u32 block_start;
    // A division of 64 bits is slow, so it is made once for all that are described.
    if (thread_in_grid() == 0)
        world.totals->mean_moves_left = u32(world.totals->remaining / max(rules.under_way, 1u)) / 100;
    u32 slot = 0;
    bool is_clear = false, is_listed = false;
    if (has_turn(world, turn, slot) && fade_left(world, rules, world.agents[slot]) > 0) {
        Itinerary itinerary = world.itineraries[world.agents[slot].id];
        is_clear = extend(world, world.agents[slot], itinerary);
        is_listed = everyone || !is_clear;
        if (!is_listed) {
            const u8 move = move_at(itinerary, 0);
            world.drafts[slot] = itinerary;
            world.orders[slot].role = FOLLOWING;
            world.orders[slot].bonus = {{move, move, move, move}, {short(rules.following_bonus), 0, 0, 0}};
        }
    }
    const u32 place = reserve(is_listed, &world.totals->ranked[turn], warp_totals, block_start);
    if (is_listed) list[place] = slot;
    const u32 clear = __syncthreads_count(is_listed && is_clear);
    if (threadIdx.x == 0 && clear > 0) atomicAdd(&world.totals->clear, clear);
}

// Gives the agents of a turn their new itineraries. One thread per agent of the turn.
KERNEL(BLOCK) itineraries_replace(World world, u32 turn) {
    u32 slot = 0;
    if (has_turn(world, turn, slot) && world.orders[slot].role != IDLE)
        replace(world, world.agents[slot].id, world.drafts[slot]);
}

// Lists the settled agents that a ranked one means to push. One thread per slot.
KERNEL(BLOCK) pushed_list(World world, Rules rules, u32* __restrict__ list) {
    __shared__ u32 warp_totals[BLOCK / WARP];
    __shared__ u32 block_start;
    const u32 slot = thread_in_grid();
    const bool is_listed =
        slot < world.count && world.orders[slot].role == PUSHED && fade_left(world, rules, world.agents[slot]) > 0;
    const u32 place = reserve(is_listed, &world.totals->ranked[TURNS], warp_totals, block_start);
    if (is_listed) list[place] = slot;
}
