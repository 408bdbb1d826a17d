//! The 32 features of a candidate (ψ). Trained weights depend on their order and meaning.

use super::crowd::{AgentCounters, Crowd, candidates};
use super::route::LookAhead;
use crate::network::shape::CANDIDATE_FEATURES;
use crate::network::snapshot::FEATURE_SCALE;
use crate::pibt::Slot;
use crate::world::{Move, Offset};

/// The most candidates described: all of them in 2D, and in 3D the best by key.
pub(crate) const MAX_CANDIDATES: usize = 9;
/// A candidate with this much regret is a poor one: no better than waiting.
const POOR: u32 = 100;
/// Cells past a candidate over which traffic is measured.
const WALK: usize = 4;
/// What each further cell of the walk counts, relative to the one before.
const WALK_DECAY: f32 = 0.75;

/// A feature's place in ψ. docs/guidance.md defines each.
#[derive(Clone, Copy)]
pub(crate) enum Feature {
    X,
    Y,
    Z,
    Occupied,
    Demand,
    ReverseEdge,
    Default,
    Key,
    Slack,
    Wait,
    Settled,
    Rested,
    Regret,
    SmallRegret,
    Onward,
    Hindrance,
    Momentum,
    Alignment,
    Handedness,
    Opposing,
    Parallel,
    Jam,
    Escape,
    Outranked,
    Following,
    Openness,
    Stream,
    Dodge,
    Stalled,
    Density,
    Diagonals,
    Nearness,
}

/// One agent's candidates in the executor's order.
#[derive(Clone, Copy)]
pub(crate) struct Description {
    pub(crate) slot: Slot,
    pub(crate) settled: bool,
    pub(crate) count: usize,
    pub(crate) moves: [Move; MAX_CANDIDATES],
    pub(crate) keys: [i16; MAX_CANDIDATES],
    pub(crate) features: [[i8; CANDIDATE_FEATURES]; MAX_CANDIDATES],
}

type Direction = [f32; 3];

fn direction([x, y, z]: Offset) -> Direction {
    let parts = [x as f32, y as f32, z as f32];
    let scale = dot(parts, parts).max(1.0).sqrt().recip();
    [parts[0] * scale, parts[1] * scale, parts[2] * scale]
}

#[inline]
fn move_by([x, y, z]: Offset) -> Option<Move> {
    (x.abs() | y.abs() | z.abs() < 2).then_some(Move((13 + x + 3 * y + 9 * z) as u8))
}

#[inline]
fn heading(step: Move) -> Direction {
    let (scale, [x, y, z]) = ([0.0, 1.0, std::f32::consts::FRAC_1_SQRT_2, 0.577_350_26][step.axes()], step.offset());
    [x as f32 * scale, y as f32 * scale, z as f32 * scale]
}

#[inline]
fn dot(a: Direction, b: Direction) -> f32 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline]
fn flag(holds: bool) -> f32 {
    f32::from(u8::from(holds))
}

/// From 0 towards 1, and a half at `half`.
#[inline]
fn squash(value: u32, half: f32) -> f32 {
    value as f32 / (value as f32 + half)
}

/// What an agent meets if it follows its field for a few cells.
#[derive(Clone, Copy, Default)]
struct Walk {
    opposing: f32,
    parallel: f32,
    jam: f32,
    /// From the first cell: the moves without slack that meet no settled agent, and the valid moves.
    onward: u32,
    exits: u32,
    displacement: Offset,
}

fn walk(crowd: &Crowd, slot: Slot, first: Move) -> Walk {
    let (mut probe, mut weight) = (crowd.distances.moved(&crowd.executor.probe(slot), first), 1.0);
    let mut walk = Walk { displacement: first.offset(), ..Walk::default() };
    for depth in 0..WALK {
        let ways = crowd.ways(&probe);
        if depth == 0 {
            walk.exits = ways.valid.size();
        }
        if probe.has_arrived() {
            walk.onward += u32::from(depth == 0);
            break;
        }
        let mut best = None;
        let (mut opposing, mut parallel, mut jam, mut least) = (0.0, 0.0, 0.0, f32::MAX);
        for step in ways.best {
            let (mut trouble, mut settled) = (0.0, false);
            if let Some((_, other)) = crowd.other(slot, crowd.grid.neighbour(probe.cell, step)) {
                let (along, stuck) = (dot(heading(other.intent), heading(step)), squash(other.stalled.into(), 2.0));
                (opposing, parallel, jam) = (opposing - along.min(0.0), parallel + along.max(0.0), jam + stuck);
                (trouble, settled) = (2.0 * flag(other.settled) - along.min(0.0) + stuck, other.settled);
            }
            walk.onward += u32::from(depth == 0 && !settled);
            if trouble < least {
                (best, least) = (Some(step), trouble);
            }
        }
        let Some(step) = best.or_else(|| ways.cheapest(ways.valid)) else { break };
        let share = weight / ways.best.size().max(1) as f32;
        (walk.opposing, walk.parallel) = (walk.opposing + share * opposing, walk.parallel + share * parallel);
        walk.jam += share * jam;
        for (sum, cells) in walk.displacement.iter_mut().zip(step.offset()) {
            *sum += cells;
        }
        (probe, weight) = (crowd.distances.moved(&probe, step), weight * WALK_DECAY);
    }
    walk
}

/// What the agents around one agent mean for each of its moves, by the move's code.
#[derive(Default)]
struct NearbyAgents {
    /// Others whose default move ends where this move does.
    demand: [u8; 32],
    /// Whether one of those has the higher priority.
    outranked: [bool; 32],
    /// Others that want this agent's cell, and would want the move's end next.
    hindrance: [u8; 32],
    /// The summed headings of the others within two cells, the nearer counting more.
    stream: Direction,
    /// The share of the cells within two that hold an agent under way.
    density: f32,
}

fn neighbours(crowd: &Crowd, slot: Slot) -> NearbyAgents {
    let (executor, grid) = (crowd.executor, crowd.executor.instance().grid());
    let (here, cell, size) = (executor.position(slot), executor.cell(slot), grid.size());
    let span = |axis: usize| here[axis].saturating_sub(2)..(here[axis] + 3).min(size[axis]);
    let (mut around, mut cells, mut movers) = (NearbyAgents::default(), 0, 0);
    for z in span(2) {
        for y in span(1) {
            let row = grid.cell([0, y, z]);
            cells += (grid.free_bits(row + span(0).start) & ((1 << span(0).len()) - 1)).count_ones();
            for x in span(0) {
                let Some((other, view)) = crowd.other(slot, row + x).filter(|(_, view)| !view.settled) else {
                    continue;
                };
                movers += 1;
                let offset = [x as i32 - here[0] as i32, y as i32 - here[1] as i32, z as i32 - here[2] as i32];
                let nearness = if move_by(offset).is_some() { 0.5 } else { 0.25 };
                for (sum, part) in around.stream.iter_mut().zip(heading(view.intent)) {
                    *sum += nearness * part;
                }
                let [dx, dy, dz] = view.intent.offset();
                let Some(step) = move_by([offset[0] + dx, offset[1] + dy, offset[2] + dz]) else { continue };
                around.demand[step.index()] += 1;
                around.outranked[step.index()] |= executor.priority(other) > executor.priority(slot);
                if step == Move::WAIT && grid.cell(executor.goal(other).point) != cell {
                    let ways = crowd.ways(&crowd.distances.moved(&executor.probe(other), view.intent));
                    ways.best.for_each(|next| around.hindrance[next.index()] += 1);
                }
            }
        }
    }
    NearbyAgents { density: movers as f32 / cells as f32, ..around }
}

/// The least slack that a pushed agent pays to get out of the way; pushing a third agent counts as well.
fn escape(crowd: &Crowd, blocker: Slot, pushed_by: Move) -> u32 {
    let probe = crowd.executor.probe(blocker);
    let ways = crowd.ways(&probe);
    let cost = |step: Move| {
        let third = crowd.other(blocker, crowd.grid.neighbour(probe.cell, step));
        ways.slack(step) + third.map_or(0, |(_, view)| if view.settled { 200 } else { 60 })
    };
    ways.valid.without(pushed_by.reversed()).map(cost).fold(600, u32::min)
}

/// Describes the candidates of the agent in a slot. Unless `always`, None if it has only one that is worth a thought.
pub(super) fn describe(crowd: &Crowd, look_ahead: &mut LookAhead, slot: Slot, always: bool) -> Option<Description> {
    let (executor, instance) = (crowd.executor, crowd.executor.instance());
    let (here, goal, cell) = (executor.position(slot), executor.goal(slot).point, executor.cell(slot));
    let (candidates, ways) = (candidates(executor, slot), crowd.ways(&executor.probe(slot)));
    let (count, default_key) =
        (candidates.iter().len().min(MAX_CANDIDATES), candidates.iter().next().map_or(0, |(_, key)| key));
    let (mut moves, mut keys) = ([(Move::WAIT, 0); MAX_CANDIDATES], [0; MAX_CANDIDATES]);
    for (index, (step, key)) in candidates.iter().take(count).enumerate() {
        moves[index] = (step, ways.slack(step));
        keys[index] = (key - default_key).min(10_000) as i16;
    }
    let mut regrets = [0; MAX_CANDIDATES];
    look_ahead.regrets(crowd, slot, &moves[..count], &mut regrets[..count]);

    let around = neighbours(crowd, slot);
    // An agent that nobody pushes and that has a best move to itself will not need its poor ones.
    let is_safe = |index: usize| {
        let step = moves[index].0;
        let is_free = crowd.other(slot, crowd.grid.neighbour(cell, step)).is_none();
        regrets[index] == 0 && step != Move::WAIT && is_free && around.demand[step.index()] == 0
    };
    let (mut count, mut kept) = (count, 1);
    if around.demand[Move::WAIT.index()] == 0 && (0..count).any(is_safe) {
        for index in 1..count {
            (moves[kept], keys[kept], regrets[kept]) = (moves[index], keys[index], regrets[index]);
            kept += usize::from(regrets[index] < POOR);
        }
        count = kept;
    }
    if count == 1 && !always {
        return None;
    }
    let own_walk = walk(crowd, slot, Move::WAIT);
    let course = direction(own_walk.displacement);
    let bearing = direction([0, 1, 2].map(|axis| goal[axis] as i32 - here[axis] as i32));
    let oncoming = (own_walk.opposing - dot(around.stream, course).min(0.0)).min(2.0);
    let mut shared = [0.0; CANDIDATE_FEATURES];
    shared[Feature::Stalled as usize] = 2.0 * squash(executor.stalled(slot), 6.0);
    shared[Feature::Density as usize] = 2.0 * around.density;
    shared[Feature::Diagonals as usize] = flag(instance.model().has_diagonals()) - 0.5;
    shared[Feature::Nearness as usize] = 1.0 - squash(executor.remaining(slot), 400.0);

    let mut features = [[0; CANDIDATE_FEATURES]; MAX_CANDIDATES];
    for (index, &(step, slack)) in moves[..count].iter().enumerate() {
        let (mut row, way) = (shared, heading(step));
        let mut set = |feature: Feature, value: f32| row[feature as usize] = value;
        // A move that is plainly bad is seldom taken, and its walk is most of the work.
        let plausible = step != Move::WAIT && (regrets[index] < POOR || index < 3 || count <= 5);
        let ahead = if plausible { walk(crowd, slot, step) } else { own_walk };
        let right = course[0] * way[1] - course[1] * way[0];
        for (feature, cells) in [Feature::X, Feature::Y, Feature::Z].into_iter().zip(step.offset()) {
            set(feature, cells as f32);
        }
        set(Feature::Demand, f32::from(around.demand[step.index()]));
        set(Feature::Default, flag(index == 0));
        set(Feature::Key, f32::from(keys[index]) / 100.0);
        set(Feature::Slack, slack as f32 / 100.0);
        set(Feature::Wait, flag(step == Move::WAIT));
        set(Feature::Regret, regrets[index] as f32 / 150.0);
        set(Feature::SmallRegret, regrets[index].min(100) as f32 / 100.0);
        set(Feature::Onward, ahead.onward.min(3) as f32 / 2.0);
        set(Feature::Hindrance, f32::from(around.hindrance[step.index()]));
        set(Feature::Momentum, dot(way, heading(executor.last_move(slot))));
        set(Feature::Alignment, dot(way, bearing));
        set(Feature::Handedness, right);
        set(Feature::Opposing, 2.0 * ahead.opposing);
        set(Feature::Parallel, 2.0 * ahead.parallel);
        set(Feature::Jam, 2.0 * ahead.jam);
        set(Feature::Outranked, flag(around.outranked[step.index()]));
        set(Feature::Openness, 2.0 * ahead.exits as f32 / instance.model().count() as f32 - 1.0);
        set(Feature::Stream, dot(way, around.stream));
        set(Feature::Dodge, right * oncoming);
        if let Some((other, view)) = crowd.other(slot, instance.grid().neighbour(cell, step)) {
            let yields = view.settled || executor.priority(other) < executor.priority(slot);
            set(Feature::Occupied, 1.0);
            set(Feature::ReverseEdge, flag(view.intent == step.reversed()));
            set(Feature::Settled, flag(view.settled));
            set(Feature::Rested, 3.0 * squash(executor.rested(other), 40.0));
            set(Feature::Escape, escape(crowd, other, step) as f32 / 200.0);
            set(Feature::Outranked, flag(around.outranked[step.index()]) + 0.5 - flag(yields));
            set(Feature::Following, dot(way, heading(view.intent)));
        }
        for (stored, value) in features[index].iter_mut().zip(&row) {
            // Rounds by way of the low bits of a sum, which unlike a cast becomes vector code.
            *stored = ((value * FEATURE_SCALE).clamp(-127.0, 127.0) + 12_582_912.0).to_bits() as i8;
        }
    }
    let settled = crowd.views[slot].settled;
    Some(Description { slot, settled, count, moves: moves.map(|(step, _)| step), keys, features })
}
