// Chooses the network's targets among the ranked agents, and lists what comes of them for the host.
// The choice is that of `PilotPass::choose_targets`: the densest first, with ties broken by noise.

#include "world.cuh"

constexpr int DIGITS = 256;
static_assert(DIGITS == BLOCK, "a thread clears and adds the count of one digit");

// The first bytes of the least key that is within the budget, and the agents whose keys are above all that begin so.
struct Prefix {
    u64 least_key;
    u32 taken;
    u32 padding;
};

// The search for that key, one byte at a time from the top. It starts at zero.
struct Selection {
    // By the number of bytes that are known.
    Prefix prefixes[8];
    // By byte of the key and its value, the agents whose keys begin with that byte's prefix.
    u32 counts[8][DIGITS];
};

struct Quota {
    // Null if the budget covers everyone.
    Selection* selection;
    int least_crowding;
    u32 budget;
    // Whether agents with a single candidate are targets too.
    u32 everyone;
    u32 padding;
};

// Whether an agent may be a target, and its key.
DEVICE bool is_eligible(const World& world, const Quota& quota, u32 slot, u64& key) {
    if (slot >= world.count || world.orders[slot].role != RANKED) return false;
    const Order& order = world.orders[slot];
    const u32 noise = mix(u64(world.time) << 32 | world.agents[slot].id);
    key = (u64(order.density) << 32 | noise) << (32 - OFFSET_BITS) | slot;
    const bool has_choice = quota.everyone || order.first != order.second;
    return has_choice && order.crowding >= quota.least_crowding;
}

// The prefix of so many bytes, at least one, from the counts of the last of them. Every thread of the block calls it.
// Each block finds it for itself, which saves a launch.
DEVICE Prefix prefix_of(const Quota& quota, u32 bytes, u32 (&warp_totals)[BLOCK / WARP], u64& found) {
    const Prefix shorter = quota.selection->prefixes[bytes - 1];
    const u32 digit = DIGITS - 1 - threadIdx.x, count = quota.selection->counts[bytes - 1][digit];
    u32 total;
    const u32 taken = shorter.taken + scan_block(count, warp_totals, total);
    if (taken < quota.budget && (digit == 0 || taken + count >= quota.budget)) found = u64(taken) * DIGITS + digit;
    __syncthreads();
    return {shorter.least_key | found % DIGITS << (64 - 8 * bytes), u32(found / DIGITS), 0};
}

// Counts the values of one byte of the keys. One thread per slot.
KERNEL(BLOCK) targets_count(World world, Quota quota, u32 byte) {
    __shared__ u32 counts[DIGITS];
    __shared__ u32 warp_totals[BLOCK / WARP];
    __shared__ u64 found;
    counts[threadIdx.x] = 0;
    __syncthreads();
    const Prefix prefix = byte == 0 ? Prefix{} : prefix_of(quota, byte, warp_totals, found);
    if (thread_in_grid() == 0) quota.selection->prefixes[byte] = prefix;
    u64 key = 0;
    if (is_eligible(world, quota, thread_in_grid(), key)) {
        const u64 digit = (key ^ prefix.least_key) >> (56 - 8 * byte);
        if (digit < DIGITS) atomicAdd(&counts[digit], 1u);
    }
    __syncthreads();
    if (counts[threadIdx.x] != 0) atomicAdd(&quota.selection->counts[byte][threadIdx.x], counts[threadIdx.x]);
}

// Lists the targets. One thread per slot.
// Blocks append in any order: a target's scores do not depend on its place in a list.
KERNEL(BLOCK) targets_list(World world, Quota quota, u32* __restrict__ list) {
    __shared__ u32 warp_totals[BLOCK / WARP];
    __shared__ u32 block_start;
    __shared__ u64 found;
    const u64 least_key = quota.selection ? prefix_of(quota, 8, warp_totals, found).least_key : 0;
    const u32 slot = thread_in_grid();
    u64 key = 0;
    const bool is_target = is_eligible(world, quota, slot, key) && key >= least_key;
    const u32 place = reserve(is_target, &world.totals->targets, warp_totals, block_start);
    if (is_target) list[place] = slot, world.orders[slot].target = place;
    const u32 settled = __syncthreads_count(is_target && is_settled(world.agents[slot]));
    if (threadIdx.x == 0 && settled > 0) atomicAdd(&world.totals->settled_targets, settled);
}

// What the executor reads.
struct alignas(16) Grant {
    u32 slot;
    Bonus bonus;
};

// Lists the bonuses, faded: the network's where the gate admitted one, and otherwise the pilot's.
// One thread per slot; `length` starts at zero. Blocks append in any order, and each slot comes once.
KERNEL(BLOCK) bonuses_grant(World world, Rules rules, const Bonus* __restrict__ admitted, Grant* __restrict__ grants,
                            u32* length) {
    __shared__ u32 warp_totals[BLOCK / WARP];
    __shared__ u32 block_start;
    const u32 slot = thread_in_grid(), role = slot < world.count ? world.orders[slot].role : u8(IDLE);
    Bonus bonus = {};
    bool has_bonus = false;
    if (role == FOLLOWING || role == RANKED) {
        const Order& order = world.orders[slot];
        // The first amount of a proposal is never 0.
        const bool is_admitted = admitted && order.target != NO_TARGET && admitted[order.target].amounts[0] != 0;
        bonus = is_admitted ? admitted[order.target] : order.bonus;
        const int share = min(2 * fade_left(world, rules, world.agents[slot]), rules.fade_steps);
        UNROLL for (int rank = 0; rank < MAX_TOP_K; rank++) {
            bonus.amounts[rank] = bonus.amounts[rank] * share / rules.fade_steps;
            has_bonus |= bonus.amounts[rank] != 0;
        }
    }
    const u32 place = reserve(has_bonus, length, warp_totals, block_start);
    if (has_bonus) grants[place] = {slot, bonus};
}

// A bonus for a later step, which holds while its agent is on the cell.
struct KeptBonus {
    u32 id, cell;
    Bonus bonus;
};

// Writes one for each target, also where the gate stayed shut. One thread per target.
KERNEL(BLOCK) bonuses_keep(World world, AgentList targets, const Bonus* __restrict__ admitted,
                           KeptBonus* __restrict__ kept) {
    const u32 target = thread_in_grid();
    if (target >= targets.most) return;
    const Agent& agent = world.agents[targets.agents[target]];
    kept[target] = {agent.id, cell_of(world.map, point_of(agent.here)), admitted[target]};
}
