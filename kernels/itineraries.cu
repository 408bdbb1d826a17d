// The itineraries and their claims, and the lists of those that the pilot must rank.
// The twin of src/guidance/forecast.rs.

#include "world.cuh"

// Adds the claims of itineraries that were uploaded. One thread per agent.
KERNEL(BLOCK) itineraries_claim(World world) {
    if (thread_in_grid() < world.count) add_claims(world.map, world.itineraries[thread_in_grid()], 1);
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

// Puts agents with new goals in their slots, and takes back their itineraries. One thread per such agent.
KERNEL(BLOCK) agents_divert(World world, const Agent* __restrict__ diverted, u32 count, const u32* __restrict__ slots) {
    if (thread_in_grid() >= count) return;
    const Agent agent = diverted[thread_in_grid()];
    world.agents[slots[agent.id]] = agent;
    replace(world, agent.id, {ALL_WAITS, 0, 0, 0});
}

// Moves every itinerary and its claims on to where its agent stands. One thread per slot.
KERNEL(BLOCK) itineraries_advance(World world) {
    const u32 slot = thread_in_grid();
    if (slot >= world.count) return;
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
        const u32 best = best_moves(map, world.fields, probe);
        int choice = -1, most = -0x7FFFFFFF;
        for (int move = 0; move < MOVES; move++) {
            if (!(best >> move & 1) || !is_open(world, cell_of(map, end), itinerary.length, move, 0)) continue;
            const bool is_free = is_unclaimed(map, cell_of(map, end), itinerary.length, move, 0);
            const int merit = (is_free ? 1 << 24 : 0) + along(move, probe.goal - end);
            if (merit >= most) choice = move, most = merit;
        }
        if (choice < 0) return false;
        append(itinerary, choice);
        end = end + offset_of(choice);
    }
    return true;
}

DEVICE bool has_turn(const Agent& agent, u32 turn) { return agent.id % TURNS == turn && !is_settled(agent); }

// Lets the agents of a turn whose itineraries are clear follow them, and lists the others, or else `everyone`.
// One thread per slot. Blocks append in any order: an agent's features do not depend on its place in a list.
KERNEL(BLOCK, 2) itineraries_extend(World world, Rules rules, u32 turn, u32 everyone, u32* __restrict__ list) {
    __shared__ u32 warp_totals[BLOCK / WARP];
    __shared__ u32 block_start;
    const u32 slot = thread_in_grid();
    bool is_clear = false, is_listed = false;
    if (slot < world.count && has_turn(world.agents[slot], turn) && fade_left(world, rules, world.agents[slot]) > 0) {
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

// Gives the agents of a turn their new itineraries. One thread per slot.
KERNEL(BLOCK) itineraries_replace(World world, u32 turn) {
    const u32 slot = thread_in_grid();
    if (slot < world.count && has_turn(world.agents[slot], turn) && world.orders[slot].role != IDLE) {
        replace(world, world.agents[slot].id, world.drafts[slot]);
    }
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
