// The features of a candidate (ψ): the twin of src/guidance/features.rs, byte for byte.
#pragma once

#include "look_ahead.cuh"

// docs/guidance.md defines each.
enum class Feature {
    X, Y, Z, Occupied, Demand, ReverseEdge, Default, Key, Slack, Wait, Settled, Rested, Regret, SmallRegret, Onward,
    Hindrance, Momentum, Alignment, Handedness, Opposing, Parallel, Jam, Escape, Outranked, Following, Openness, Stream,
    Dodge, Stalled, Density, Diagonals, Nearness, Pushed, Displaced, Obstruction, Lateness, UnderWay, Priced,
    TimedRegret, SmallTimedRegret, Detour, Toll, Goal, Claimed, Planned, OtherStalled, OtherNearness, Retreat,
};
static_assert(int(Feature::Retreat) + 1 == CANDIDATE_FEATURES, "every feature has a name");

// Four features a word.
struct FeatureRow {
    u32 words[CANDIDATE_FEATURES / 4];

    // Each is set once, on a row of zeros.
    __device__ __forceinline__ void set(Feature feature, int value) {
        words[int(feature) / 4] |= u32(clamped(value, -127, 127) & 0xFF) << int(feature) % 4 * 8;
    }

    __device__ __forceinline__ signed char get(Feature feature) const {
        return words[int(feature) / 4] >> int(feature) % 4 * 8;
    }
};

// What a block shares about its agent's candidates, which are in the executor's order.
struct Description {
    // By move code.
    int unsorted_keys[MOVES];
    int keys[MAX_CANDIDATES], slack[MAX_CANDIDATES];
    // The moves by which the occupant of a candidate's cell can come nearer to its goal without meeting the candidate.
    u32 other_ways[MAX_CANDIDATES];
    FeatureRow rows[MAX_CANDIDATES];

    __device__ __forceinline__ int move(int candidate) const { return keys[candidate] & 31; }

    // In hundredths, less that of the first.
    __device__ __forceinline__ int key(int candidate) const {
        return min(keys[candidate] / 32000 - keys[0] / 32000, 10000);
    }
};

// Sorts the agent's moves, and returns the number of its candidates. Every thread of the block calls it.
DEVICE int find_candidates(const World& world, const Rules& rules, const Agent& agent, const Probe& probe,
                           Description& out) {
    int key = NO_KEY, slack = 0, rank = 0;
    if (threadIdx.x < MOVES)
        out.unsorted_keys[threadIdx.x] = key = key_of(world, rules, agent, probe, threadIdx.x, slack);
    const int count = __syncthreads_count(key != NO_KEY);
    if (key == NO_KEY) return min(count, MAX_CANDIDATES);
    for (int move = 0; move < MOVES; move++) rank += out.unsorted_keys[move] < key;
    if (rank < MAX_CANDIDATES) out.keys[rank] = key, out.slack[rank] = slack, out.other_ways[rank] = 0;
    return min(count, MAX_CANDIDATES);
}

// How many candidates a lazy agent keeps: the twin of `keep_up_to_first_clear`.
template <int COUNT>
DEVICE int up_to_first_clear(const Description& description, int count, const Sheets<COUNT>& sheets) {
    for (int index = 0; index < count; index++) {
        const int move = description.move(index), cell = Patch<COUNT>::beyond(Patch<COUNT>::MIDDLE, move);
        const bool is_met = sheets.sign(cell) == SETTLED || sheets.sign(cell) == (UNDER_WAY | heading(reversed(move)));
        if (move != WAIT && !is_met && sheets.first_claims(cell) == 0) {
            while (index + 1 < count && description.key(index + 1) == description.key(index)) index++;
            return index + 1;
        }
    }
    return count;
}

// Counts the other ways, one thread for each candidate and move.
template <int COUNT>
DEVICE void find_other_ways(const World& world, const Sheets<COUNT>& sheets, int candidates, Description& out) {
    for (int pair = threadIdx.x; pair < candidates * COUNT; pair += Patch<COUNT>::THREADS) {
        const int towards = out.move(pair / COUNT), move = Patch<COUNT>::move(pair % COUNT);
        const int cell = Patch<COUNT>::beyond(Patch<COUNT>::MIDDLE, towards);
        if ((sheets.sign(cell) & BLOCKED) != UNDER_WAY || move == reversed(towards)) continue;
        const Probe other = probe_of(world, world.agents[sheets.occupants[cell]]);
        if (is_valid(world.map, cell_of(world.map, other.here), move) &&
            slack_of(world.map, world.fields, other, move) < 100) {
            atomicAdd(&out.other_ways[pair / COUNT], 1u);
        }
    }
}

// What an agent meets if it follows its field for four cells, in 1024ths.
struct Walk {
    int opposing, parallel, jam, end;
};

template <int COUNT> DEVICE Walk walk_from(int cell, const Rules& rules, const Sheets<COUNT>& sheets) {
    Walk walk = {0, 0, 0, cell};
    for (int index = 0; index < 4; index++) {
        const int weight = byte_at(bytes_of(32, 24, 18, 14), index), move = sheets.exit(walk.end);
        walk.end = Patch<COUNT>::beyond(walk.end, move);
        const u32 sign = sheets.sign(walk.end);
        walk.opposing -= weight * min(cosine(move, sign), 0);
        walk.parallel += weight * max(cosine(move, sign), 0);
        if ((sign & BLOCKED) == UNDER_WAY && move != WAIT)
            walk.jam += weight * sheets.toll(walk.end) * rules.hundredths / 8;
    }
    return walk;
}

// The neighbourhood of a cell: `Contests` of src/guidance/look_ahead.rs, and the onward moves of those that come.
struct Contest {
    int demand, rival, exits, room, hindered;
};

// `hindered` counts those that come and would next make `move`.
template <int COUNT> DEVICE Contest contest_at(int cell, int move, const World& world, const Sheets<COUNT>& sheets) {
    Contest contest = {};
    for (int index = 0; index < COUNT; index++) {
        const int towards = Patch<COUNT>::move(index), other = Patch<COUNT>::beyond(cell, towards);
        const u32 sign = sheets.sign(other);
        contest.exits += sign != BLOCKED, contest.room += sign == EMPTY;
        if (sign != (UNDER_WAY | heading(reversed(towards)))) continue;
        const View& view = world.views[sheets.occupants[other]];
        contest.demand++, contest.rival = max(contest.rival, view.rank), contest.hindered += view.onward >> move & 1;
    }
    return contest;
}

// In hundredths: how much more the best way through a move costs than the best of all, round the settled agents alone
// and through the claims too. And what the best of the first kind costs.
struct Regrets {
    int standing, timed, obstruction;
};

template <int COUNT>
DEVICE Regrets regrets_of(int move, bool rests, const Rules& rules, TimedTolls tolls, const Sheets<COUNT>& sheets) {
    constexpr int MIDDLE = Patch<COUNT>::MIDDLE;
    int own = 0, least = NEVER, own_timed = sheets.entries[0][MIDDLE] + tolls.waiting, least_timed = own_timed;
    for (int index = 0; index < COUNT; index++) {
        const int other = Patch<COUNT>::move(index), end = Patch<COUNT>::beyond(MIDDLE, other);
        const int cost = byte_at(sheets.first_moves[other], 0),
                  standing = min(cost + int(sheets.values[1][end]), NEVER);
        const int meeting = sheets.first_claims(MIDDLE) == claim(reversed(other)) ? tolls.meeting : 0;
        const int timed = cost == NEVER ? 0xFFFF : cost + sheets.entries[0][end] + meeting;
        least = min(least, standing), least_timed = min(least_timed, timed);
        if (other == move) own = standing, own_timed = timed;
    }
    // A settled agent's best way is to stay, at no cost. Its timed regrets count from its best move.
    if (rests && move == WAIT) return {0, 0, 0};
    if (rests) least = 0;
    return {move == WAIT ? 100 : (own - least) * rules.hundredths, min(own_timed - least_timed, 255) * rules.hundredths,
            least * rules.hundredths};
}

// The features that all candidates of an agent have in common, but for `Pushed` and `Obstruction`.
template <int COUNT>
DEVICE void set_common(FeatureRow& row, const World& world, const Rules& rules, const View& me,
                       const Sheets<COUNT>& sheets) {
    const u32 moves_left = me.remaining / 100,
              mean_left = u32(world.totals->remaining / max(rules.under_way, 1u)) / 100;
    row.set(Feature::Stalled, 2 * squash(me.stalled, 6));
    row.set(Feature::Density, 64 * sheets.vicinity[1] / sheets.vicinity[0]);
    row.set(Feature::Diagonals, flag(COUNT > 6) - 16);
    row.set(Feature::Nearness, nearness(me));
    row.set(Feature::Displaced, flag(me.rank < 128));
    row.set(Feature::Lateness, int(64 * moves_left / (moves_left + mean_left + 1)) - 32);
    row.set(Feature::UnderWay, 2 * int((32 * rules.under_way + world.count - 1) / world.count) - 32);
    row.set(Feature::Priced, flag(world.map.tolls) - 16);
}

// The features that concern whoever stands on a candidate's cell, or wants to.
template <int COUNT>
DEVICE void set_contests(FeatureRow& row, const World& world, const View& me, int move, bool has_other_way,
                         const Sheets<COUNT>& sheets) {
    const int cell = Patch<COUNT>::beyond(Patch<COUNT>::MIDDLE, move);
    const Contest there = contest_at(cell, move, world, sheets),
                  here = contest_at(Patch<COUNT>::MIDDLE, move, world, sheets);
    const u32 sign = sheets.sign(cell);
    int outranked = flag(there.rival > me.rank);
    if (sign != EMPTY) {
        const View& other = world.views[sheets.occupants[cell]];
        outranked += flag(other.rank > me.rank) - 16;
        row.set(Feature::Occupied, 32);
        row.set(Feature::Rested, 3 * squash(other.rested, 40));
        // The agent's own cell counts as empty, and is no room for the occupant.
        row.set(Feature::Escape, flag(!has_other_way) + flag(there.room == 1) * 2 / 3);
        row.set(Feature::OtherStalled, 2 * squash(other.stalled, 3));
        row.set(Feature::OtherNearness, nearness(other));
    }
    row.set(Feature::Demand, 32 * there.demand);
    row.set(Feature::ReverseEdge, flag(sign == (UNDER_WAY | heading(reversed(move)))));
    row.set(Feature::Settled, flag(sign == SETTLED));
    row.set(Feature::Hindrance, 32 * here.hindered);
    row.set(Feature::Outranked, outranked);
    row.set(Feature::Following, cosine(move, sign));
    row.set(Feature::Openness, 64 * there.exits / COUNT - 32);
    row.set(Feature::Pushed, flag(here.demand > 0) + flag(here.rival > me.rank));
    row.set(Feature::Claimed, flag(sheets.first_claims(cell) != 0));
}

// The features that concern a move's direction, and the traffic along it.
template <int COUNT>
DEVICE void set_course(FeatureRow& row, const Rules& rules, int move, int last_move, Point way,
                       const Sheets<COUNT>& sheets) {
    const int cell = Patch<COUNT>::beyond(Patch<COUNT>::MIDDLE, move);
    const Walk own = walk_from(Patch<COUNT>::MIDDLE, rules, sheets), walk = walk_from(cell, rules, sheets);
    const Point course = direction(Patch<COUNT>::offset(own.end)), offset = offset_of(move);
    const Point stream = {8 * sheets.vicinity[2], 8 * sheets.vicinity[3], 8 * sheets.vicinity[4]};
    const int oncoming = min((own.opposing - min(dot(stream, course), 0)) >> 5, 64);
    const int right = along(move, {-course.y, course.x, 0});
    row.set(Feature::X, 32 * offset.x);
    row.set(Feature::Y, 32 * offset.y);
    row.set(Feature::Z, 32 * offset.z);
    row.set(Feature::Wait, flag(move == WAIT));
    row.set(Feature::Onward, 16 * min(sheets.onward(cell), 3));
    row.set(Feature::Momentum, cosine(move, heading(last_move)));
    row.set(Feature::Alignment, along(move, direction(way)));
    row.set(Feature::Handedness, right);
    row.set(Feature::Opposing, walk.opposing >> 4);
    row.set(Feature::Parallel, walk.parallel >> 4);
    row.set(Feature::Jam, walk.jam >> 4);
    row.set(Feature::Stream, along(move, stream));
    row.set(Feature::Dodge, right * oncoming >> 5);
    row.set(Feature::Goal, flag(offset == way));
    row.set(Feature::Retreat, flag(move != WAIT && sheets.exit(cell) == reversed(move)));
}

// Writes the row of one candidate.
template <int COUNT>
DEVICE void write_features(const World& world, const Rules& rules, u32 slot, Point way, const Itinerary& own,
                           TimedTolls tolls, int candidate, const Sheets<COUNT>& sheets, Description& out) {
    const View me = world.views[slot];
    const int move = out.move(candidate);
    FeatureRow row = {};
    set_common(row, world, rules, me, sheets);
    set_contests(row, world, me, move, out.other_ways[candidate] > 0, sheets);
    set_course(row, rules, move, world.last_moves[slot], way, sheets);

    Regrets regrets = regrets_of(move, me.sign == SETTLED, rules, tolls, sheets);
    if (COUNT == 26 && are_lazy(world.map, world.fields) && move != WAIT) {
        const int length = max(out.slack[candidate] - out.slack[0], 0);
        regrets.standing += length, regrets.timed += length;
    }
    row.set(Feature::Default, flag(candidate == 0));
    row.set(Feature::Key, out.key(candidate) * 32 / 100);
    row.set(Feature::Slack, out.slack[candidate] * 32 / 100);
    row.set(Feature::Regret, regrets.standing * 32 / 150);
    row.set(Feature::SmallRegret, min(regrets.standing, 100) * 32 / 100);
    row.set(Feature::Obstruction, regrets.obstruction * 32 / 400);
    row.set(Feature::TimedRegret, regrets.timed * 32 / 150);
    row.set(Feature::SmallTimedRegret, min(regrets.timed, 100) * 32 / 100);
    row.set(Feature::Planned, flag(own.length > 0 && move_at(own, 0) == move));
    if (move != WAIT) {
        const int toll = byte_at(sheets.first_moves[move], 2) - byte_at(world.map.base_prices, axes_of(move));
        row.set(Feature::Detour, byte_at(sheets.first_moves[move], 1) * rules.hundredths * 32 / 300);
        row.set(Feature::Toll, toll * rules.hundredths * 32 / 200);
    }
    UNROLL for (int word = 0; word < CANDIDATE_FEATURES / 4; word++) out.rows[candidate].words[word] = row.words[word];
}
