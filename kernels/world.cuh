// All that the device holds of a run, and the rules that guidance follows. Agents go by the executor's slots.
#pragma once

#include "fields.cuh"

// The executor's record of an agent. src/pibt/progress.rs says what the counters mean.
struct alignas(16) Agent {
    u16 here[3], waits;
    u16 goal[3], stuck;
    u32 id, goal_field, field, delay;
    int remaining, nearest;
    u32 arrival, precedence;
};

// An agent's next moves.
struct alignas(16) Itinerary {
    // A byte each, with waits beyond the length.
    u64 moves;
    u32 origin;
    u16 length;
    // The agent has just done something else.
    u16 is_broken;
};

constexpr u64 ALL_WAITS = 0x0101010101010101ull * WAIT;

// A cell's sign says what is on it. That of an agent under way also has the heading of the move that it means to make.
constexpr u32 EMPTY = 0, UNDER_WAY = 0x40, SETTLED = 0x80, BLOCKED = 0xC0;

// An agent as its neighbours see it: `AgentView` of src/guidance/agent_map.rs.
struct alignas(16) View {
    u32 onward, remaining;
    u8 intent, stalled, rested, rank, sign, toll;
    // The move that brings it nearer to its goal if there is just one, the wait if there is none, or else SEVERAL_WAYS.
    u8 way_on;
};

constexpr int SEVERAL_WAYS = MOVES;

// In one load.
DEVICE u32 sign_and_toll(const View& view) { return *reinterpret_cast<const u16*>(&view.sign); }

enum Role : u8 { IDLE, FOLLOWING, PUSHED, RANKED };
constexpr u32 NO_TARGET = 0xFFFFFFFFu;

// What the pilot has made of an agent in this step. All but the first three mean something only if it is ranked.
struct Order {
    Bonus bonus;
    // Its place among the targets.
    u32 target;
    u8 role;
    u8 first, second, crowding;
    signed char yielding, toll, pushes, density;
};

constexpr int TURNS = 4;

// What kernels count in a step. It starts at zero.
struct Totals {
    // The remaining cost of all agents.
    u64 remaining;
    // The lengths of the lists to be ranked: one for each turn, and the settled agents.
    u32 ranked[TURNS + 1];
    // Those of them that are not contested.
    u32 clear;
    u32 targets, settled_targets;
    // Of the agents under way.
    u32 mean_moves_left;
    u32 padding;
};

struct World {
    Map map;
    Fields fields;
    Agent* agents;
    const u8* last_moves;
    // By id.
    u32* slots;
    // By the agents' ids, so that they outlast a new order of the slots.
    Itinerary* itineraries;
    // By slot, from an agent's turn until its claims are replaced.
    Itinerary* drafts;
    View* views;
    Order* orders;
    Totals* totals;
    // The agents on the map, which have the first slots.
    u32 count;
    // The steps so far.
    u32 time;
    // With those that are not on the map. They count as settled.
    u32 all, padding;
};

// A toll in hundredths that changes with a number of steps, up to a limit.
struct Ramp {
    int first, change, limit;
};

// The constants of src/guidance/, and what else holds for one step.
struct Rules {
    // Of the executor's tie-breaking.
    u64 noise;
    // The least summed remaining cost before this step, and when that was.
    u64 least_remaining;
    u32 least_time;
    int fade_steps;
    u32 under_way, highest_precedence;
    // The terms of the executor's keys, in hundredths.
    int settled_cost, head_on_cost;
    Ramp resting, stalled, waiting, dearest_push;
    int head_on_toll, passing_toll, claim_toll, meeting_toll;
    // Of `PatchScale`: the hundredths in a unit, and the bits that slack is shifted by.
    int hundredths, shift;
    int top_k, bonus, following_bonus;
    // 0 where goals are fixed.
    int lifelong_patience;
};

DEVICE int units_of(const Rules& rules, int hundredths) { return min(hundredths / rules.hundredths, 255); }

DEVICE int rising_toll(const Rules& rules, Ramp ramp, int steps) {
    return units_of(rules, min(ramp.first + ramp.change * steps, ramp.limit));
}

DEVICE bool is_settled(const Agent& agent) { return point_of(agent.here) == point_of(agent.goal); }

DEVICE Probe probe_of(const World& world, const Agent& agent) {
    return probe_of(world.map, world.fields, point_of(agent.here), point_of(agent.goal), agent.goal_field, agent.field);
}

DEVICE u32 sign_of(const World& world, u32 occupant) {
    return occupant == NOBODY ? EMPTY : occupant == OBSTACLE ? BLOCKED : world.views[occupant].sign;
}

DEVICE int nearness(const View& view) { return 32 - squash(min(view.remaining / 100, 255u), 4); }

// The twin of `BonusFade::left`: the steps until an agent's bonuses are gone.
DEVICE int fade_left(const World& world, const Rules& rules, const Agent& agent) {
    const bool is_record = world.totals->remaining < rules.least_remaining;
    const u32 stalled = is_record ? 0 : world.time - min(rules.least_time, world.time);
    return rules.fade_steps - min(max(u32(agent.stuck), stalled / 2), u32(rules.fade_steps));
}

DEVICE int move_at(const Itinerary& itinerary, int ahead) { return itinerary.moves >> 8 * ahead & 0xFF; }

DEVICE void append(Itinerary& itinerary, int move) { itinerary.moves ^= u64(move ^ WAIT) << 8 * itinerary.length++; }

// Adds an itinerary's claims with a factor of 1, or takes them back with -1. The order of the atomics does not matter.
DEVICE void add_claims(const Map& map, const Itinerary& itinerary, int factor) {
    u32 cell = itinerary.origin;
    for (int ahead = 0; ahead < itinerary.length; ahead++) {
        const int move = move_at(itinerary, ahead);
        cell = beyond(map, cell, move);
        atomicAdd(claim_word(map, cell, ahead), factor * claim(move) << 16 * (ahead & 1));
    }
}

// The key of a move that cannot be made.
constexpr int NO_KEY = 0x7FFFFFFF;
// A hundredth of a move in a key.
constexpr int KEY_UNIT = 1000 * 32;

// The twin of `Executor::candidates` for one valid move: its key without a bonus, with its code in the lowest five bits.
DEVICE int key_of(const World& world, const Rules& rules, const Agent& agent, const Probe& probe, int move,
                  int& slack) {
    const u32 cell = cell_of(world.map, probe.here);
    const bool rests = probe.here == probe.goal;
    const int settled_cost = rests ? 0 : rules.settled_cost * clamped(2 * (32 - agent.stuck), 0, 32) / 32;
    const u32 other = world.map.occupants[beyond(world.map, cell, move)];
    slack = rests && move == WAIT ? 0 : slack_of(world.map, world.fields, probe, move);
    int hundredths = slack;
    if (move == WAIT || (other != NOBODY && is_settled(world.agents[other]))) hundredths += settled_cost;
    else if (other != NOBODY && world.last_moves[other] == reversed(move)) hundredths += rules.head_on_cost;
    const u32 tie_break = u32(mix(rules.noise ^ agent.id)) * (u32(mix(move + 1)) | 1) >> 23;
    return KEY_UNIT * hundredths + 32 * tie_break + move;
}
