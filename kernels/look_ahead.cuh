// What lies ahead of an agent: the twin of src/guidance/look_ahead.rs and timetable.rs.
//
// A block takes one agent, and a thread one cell of its patch. The thread keeps what the moves from its cell cost in
// registers, so a min-plus pass reads one word of shared memory for each move.
#pragma once

#include "world.cuh"

// The cost of a move that cannot be made, at which all sums of costs stop.
constexpr int NEVER = 255;
constexpr int MAX_CANDIDATES = 9;

// The patch of a model with so many moves beside the wait.
template <int COUNT> struct Patch {
    static constexpr bool IS_3D = COUNT == 6 || COUNT == 26;
    static constexpr int REACH = IS_3D ? 2 : 7, SIDE = 2 * REACH + 1;
    static constexpr int CELLS = SIDE * SIDE * (IS_3D ? SIDE : 1), MIDDLE = CELLS / 2;
    static constexpr int THREADS = IS_3D ? 128 : 256;
    static constexpr int STEPS = IS_3D ? SOLID_HORIZON : FLAT_HORIZON;
    // The passes, and those of them that make the cost beyond the timetable's last step.
    static constexpr int PASSES = IS_3D ? 4 : 10, PASSES_BEYOND = IS_3D ? 2 : 4;

    // The model's moves by rising code.
    DEVICE int move(int index) {
        if (COUNT == 4) return 10 + 2 * index;
        if (COUNT == 6) return index == 0 ? 4 : index == 5 ? 22 : 8 + 2 * index;
        return WAIT - COUNT / 2 + index + (index >= COUNT / 2);
    }

    DEVICE Point offset(int cell) {
        return {cell % SIDE - REACH, cell / SIDE % SIDE - REACH, IS_3D ? cell / (SIDE * SIDE) - REACH : 0};
    }

    DEVICE int beyond(int cell, int move) { return cell + dot(offset_of(move), {1, SIDE, SIDE * SIDE}); }
};

// What a block shares about its agent's patch. Each item is a word, so that no two threads write to the same one.
template <int COUNT> struct Sheets {
    static constexpr int CELLS = Patch<COUNT>::CELLS;
    // A byte each: the label, the sign, the occupant's toll, and the toll for pushing it.
    u32 looks[CELLS];
    u32 occupants[CELLS];
    // A byte each: the best move with the least trouble, the best moves that meet no settled agent, the first claims.
    u32 ways[CELLS];
    // The least cost of the way on, after an even and an odd number of passes left.
    u32 values[2][CELLS];
    // By step ahead, the least cost of entering a cell then and going on.
    u32 entries[Patch<COUNT>::STEPS][CELLS];
    // By move from the middle, a byte each: its cost, its slack and its price.
    u32 first_moves[MOVES];
    // Within two cells: the free cells, the agents under way, and their summed headings.
    int vicinity[5];
    u32 traced[Patch<COUNT>::STEPS];

    __device__ __forceinline__ int label(int cell) const { return byte_at(looks[cell], 0); }
    __device__ __forceinline__ u32 sign(int cell) const { return byte_at(looks[cell], 1); }
    __device__ __forceinline__ int toll(int cell) const { return byte_at(looks[cell], 2); }
    __device__ __forceinline__ int exit(int cell) const { return byte_at(ways[cell], 0); }
    __device__ __forceinline__ int onward(int cell) const { return byte_at(ways[cell], 1); }
    __device__ __forceinline__ u32 first_claims(int cell) const { return byte_at(ways[cell], 2); }
};

// The timetable's tolls for one agent, in units.
struct TimedTolls {
    int claim, meeting, waiting;
};

// One thread's cell. A thread beyond the last cell has a distance that no pass reaches.
template <int COUNT> struct PatchCell {
    typedef Patch<COUNT> Shape;
    int cell, distance;
    // A byte for each step ahead, without the agent's own.
    u64 claims;
    int costs[COUNT];
    // 0 where a way ends, and otherwise NEVER.
    int cap;

    __device__ __forceinline__ u32 claims_in(int ahead) const { return claims >> 8 * ahead & 0xFF; }

    // Reads the field and the map. Returns the cell's tolls.
    __device__ __forceinline__ u64 read(const World& world, const Rules& rules, const Probe& probe,
                                        const Itinerary& own, int stalled, Sheets<COUNT>& sheets) {
        const Point offset = Shape::offset(cell), point = probe.here + offset;
        const u32 at = cell_of(world.map, point);
        u32 occupant = is_within(point, size_of(world.map)) ? world.map.occupants[at] : OBSTACLE;
        if (cell == Shape::MIDDLE) occupant = NOBODY;
        const u32 sign = sign_of(world, occupant);
        sheets.occupants[cell] = occupant;
        if (sign == BLOCKED) return sheets.looks[cell] = bytes_of(0, BLOCKED, 0, 0), 0;

        Point walked = {0, 0, 0};
        UNROLL for (int ahead = 0; ahead < Shape::STEPS; ahead++) {
            walked = walked + offset_of(move_at(own, ahead));
            const u32 mine = ahead < own.length && walked == offset ? claim(move_at(own, ahead)) : 0;
            claims |= u64((claims_at(world.map, at, ahead) - mine) & 0xFF) << 8 * ahead;
        }
        // A settled agent that somebody else means to push anyway costs half.
        const Ramp push = rules.dearest_push;
        const int toll = sign == EMPTY ? 0 : world.views[occupant].toll;
        const int whole =
            sign == SETTLED ? min(toll, units_of(rules, max(push.first - push.change * stalled, push.limit))) : 0;
        const int label = patch_label(world.map, world.fields, probe, point);
        sheets.looks[cell] = bytes_of(label, sign, toll, claims != 0 ? whole - whole / 2 : whole);
        return tolls_at(world.map, at);
    }

    // Whether a move stays in the patch, and with strict diagonals cuts no corner.
    __device__ __forceinline__ bool allows(const Map& map, int move, const Sheets<COUNT>& sheets) const {
        bool is_free = sorted_spans(Shape::offset(cell) + offset_of(move)).x <= Shape::REACH;
        if (axes_of(move) > 1 && map.is_strict) {
            for (int kept = 1; is_free && kept < 7; kept++)
                is_free = sheets.sign(Shape::beyond(cell, corner_of(move, kept))) != BLOCKED;
        }
        return is_free;
    }

    // Finds what each move costs, and whether a way ends here.
    __device__ __forceinline__ void find_costs(const Map& map, const Rules& rules, u64 tolls, Sheets<COUNT>& sheets) {
        const int from = sheets.label(cell), head_on = units_of(rules, rules.head_on_toll),
                  passing = units_of(rules, rules.passing_toll);
        int least_trouble = NEVER, exit = WAIT, onward = 0;
        UNROLL for (int index = 0; index < COUNT; index++) {
            const int move = Shape::move(index), price = price_of(map, tolls, move);
            const u32 look = from != 0 && allows(map, move, sheets) ? sheets.looks[Shape::beyond(cell, move)] : 0;
            const int to = byte_at(look, 0), slack = to == 0 ? NEVER : (from - to + 255 + price) % 255 >> rules.shift;
            const int trouble =
                min(byte_at(look, 2), passing) + (byte_at(look, 1) & heading(reversed(move)) ? head_on : 0);
            if (slack == 0 && trouble < least_trouble) least_trouble = trouble, exit = move;
            costs[index] = min(slack + byte_at(look, 3), NEVER);
            onward += costs[index] == 0;
            if (cell == Shape::MIDDLE) sheets.first_moves[move] = bytes_of(costs[index], slack, price, 0);
        }
        cap = exit == WAIT ? 0 : NEVER;
        sheets.ways[cell] = bytes_of(exit, onward + (cap == 0), claims_in(0), 0);
    }

    // One min-plus pass. Without `old`, it is the first.
    __device__ __forceinline__ int pass(const u32* old) const {
        int least = cap;
        UNROLL for (int index = 0; index < COUNT; index++) {
            if (costs[index] < NEVER)
                least = min(least, costs[index] + (old ? int(old[Shape::beyond(cell, Shape::move(index))]) : 0));
        }
        return least;
    }

    // The least cost of leaving in a step ahead and going on, above a byte that breaks ties and names the move. Among
    // equals the move `kept` goes first, and the wait last.
    __device__ __forceinline__ int best_departure(int ahead, int kept, TimedTolls tolls,
                                                  const Sheets<COUNT>& sheets) const {
        int least = int(sheets.entries[ahead][cell] + tolls.waiting) << 8 | 0x80 | WAIT;
        UNROLL for (int index = 0; index < COUNT; index++) {
            const int move = Shape::move(index),
                      meeting = claims_in(ahead) == claim(reversed(move)) ? tolls.meeting : 0;
            if (costs[index] == NEVER) continue;
            const int cost = costs[index] + sheets.entries[ahead][Shape::beyond(cell, move)] + meeting;
            least = min(least, cost << 8 | (move != kept) << 5 | move);
        }
        return least;
    }

    __device__ __forceinline__ void enter(int ahead, int onward, TimedTolls tolls, Sheets<COUNT>& sheets) const {
        sheets.entries[ahead][cell] = min(onward + (claims_in(ahead) != 0 ? tolls.claim : 0), NEVER);
    }

    __device__ __forceinline__ void count_in_vicinity(Sheets<COUNT>& sheets) const {
        const u32 sign = sheets.sign(cell);
        if (sign != BLOCKED) atomicAdd(&sheets.vicinity[0], 1);
        if ((sign & BLOCKED) != UNDER_WAY) return;
        const Point way = offset_of_heading(sign);
        const int weight = distance <= 1 ? 2 : 1;
        atomicAdd(&sheets.vicinity[1], 1);
        atomicAdd(&sheets.vicinity[2], weight * way.x);
        atomicAdd(&sheets.vicinity[3], weight * way.y);
        atomicAdd(&sheets.vicinity[4], weight * way.z);
    }
};

// Fills the sheets. Every thread of the block calls it, and it ends with a barrier.
template <int COUNT>
DEVICE PatchCell<COUNT> look_ahead(const World& world, const Rules& rules, const Probe& probe, const Itinerary& own,
                                   int stalled, TimedTolls timed, Sheets<COUNT>& sheets) {
    typedef Patch<COUNT> Shape;
    const bool is_cell = threadIdx.x < Shape::CELLS;
    PatchCell<COUNT> mine = {int(threadIdx.x), is_cell ? sorted_spans(Shape::offset(threadIdx.x)).x : NEVER, 0, {}, 0};

    // 1. Read the patch, and find what each move costs from each cell.
    const u64 tolls = is_cell ? mine.read(world, rules, probe, own, stalled, sheets) : 0;
    if (threadIdx.x < 5) sheets.vicinity[threadIdx.x] = 0;
    __syncthreads();
    if (is_cell) mine.find_costs(world.map, rules, tolls, sheets);
    if (mine.distance <= 2) mine.count_in_vicinity(sheets);

    // 2. The passes round the settled agents. Each needs to be right only as far out as the later ones can see.
    for (int left = Shape::PASSES; left >= 1; left--) {
        if (mine.distance <= left) {
            const int value = mine.pass(left == Shape::PASSES ? nullptr : sheets.values[~left & 1]);
            sheets.values[left & 1][mine.cell] = value;
            if (left == Shape::PASSES - Shape::PASSES_BEYOND + 1) mine.enter(Shape::STEPS - 1, value, timed, sheets);
        }
        __syncthreads();
    }

    // 3. The passes through the claims, from the last step back.
    for (int ahead = Shape::STEPS - 1; ahead >= 1; ahead--) {
        if (mine.distance <= ahead) {
            mine.enter(ahead - 1, min(mine.best_departure(ahead, WAIT, timed, sheets) >> 8, mine.cap), timed, sheets);
        }
        __syncthreads();
    }
    return mine;
}

// The cheapest itinerary that begins with a given move, or for a lazy agent that move alone.
// Every thread of the block calls it, and gets the same.
template <int COUNT>
DEVICE Itinerary trace(const PatchCell<COUNT>& mine, int move, const Itinerary& old, Point way_to_goal, bool is_lazy,
                       TimedTolls timed, Sheets<COUNT>& sheets) {
    typedef Patch<COUNT> Shape;
    Itinerary itinerary = {ALL_WAITS, old.origin, 0, 0};
    for (int ahead = 1, cell = Shape::MIDDLE;; ahead++) {
        append(itinerary, move);
        if (is_lazy) return itinerary;
        cell = Shape::beyond(cell, move);
        if (Shape::offset(cell) == way_to_goal) itinerary.length = Shape::STEPS;
        if (itinerary.length == Shape::STEPS || sheets.exit(cell) == WAIT) return itinerary;
        if (mine.cell == cell)
            sheets.traced[ahead] = mine.best_departure(ahead, move_at(old, ahead), timed, sheets) & 31;
        __syncthreads();
        move = sheets.traced[ahead];
    }
}
