//! Space-time search by bit planes, for four moves on a 2D map of moderate size.
//!
//! Every step costs the same there, so the cheapest path is the earliest, and the cells that an agent can reach one step
//! later follow from those it can reach now by shifts and masks, 64 cells to a word. Unlike a best-first search, this
//! takes no longer in a crowd. There is one such set for each number of collisions allowed. Its plain twin is `Sipp`.

use super::path::{Agent, Path, Time};
use super::router::{Request, Router, add_once};
use super::tail::{Setting, Tail};
use crate::random::Random;
use crate::world::{CENTI_STRAIGHT, Cell, Instance, Move, Moves};

/// Above this many words to a plane, a best-first search looks at less.
const MAX_PLANE_WORDS: usize = 2048;
/// The most collisions of a path, not counting later visitors of its goal.
const MAX_COLLISIONS: usize = 2;
/// For this many steps after it parks an agent can be run into. Later that would cost it too much.
const GRACE: usize = 4;
/// Blank rows above and below the map.
const MARGIN: usize = 2;
const STEPS: [Move; 5] = [Move::WAIT, Move(12), Move(14), Move(10), Move(16)];

/// The planes of one step: cells that nobody is on after it, and edges to the right and down that nobody uses in it.
const VACANT: usize = 0;
const RIGHT: usize = 1;
const DOWN: usize = 2;

/// A cell as the index of its bit in a plane.
type Spot = usize;

/// A [`Router`] for paths that end within a horizon.
pub(super) struct Sweep<'a> {
    setting: &'a Setting<'a>,
    vectors: pulp::Arch,
    row_words: usize,
    words: usize,
    horizon: usize,
    /// The three planes with no agent on the map.
    empty: Vec<u64>,
    /// The three planes for each time.
    planes: Vec<u64>,
    /// By time and spot, the agent last laid there. It holds only where the spot is not vacant.
    visitors: Vec<u16>,
    /// By time, the spots that parked agents close from then on.
    closing: Vec<Vec<u32>>,
    /// By spot, when it closes and by whom.
    parked: Vec<(Time, Agent)>,
    /// The free cells that are not closed at the time a search has come to.
    unclosed: Vec<u64>,
    /// By time and number of collisions, the cells that the search can reach.
    reach: Vec<u64>,
    work: u64,
}

#[inline(always)]
fn has(plane: &[u64], spot: Spot) -> bool {
    plane[spot / 64] >> (spot % 64) & 1 == 1
}

#[inline(always)]
fn flip(plane: &mut [u64], spot: Spot) {
    plane[spot / 64] ^= 1 << (spot % 64);
}

/// Calls `store` with each word of `out`, which begins at word `first`, and the cells one step from `now` in it.
#[inline(always)]
fn spread(
    out: &mut [u64],
    [now, right, down, allowed]: [&[u64]; 4],
    first: usize,
    row: usize,
    store: impl Fn(u64, u64) -> u64,
) {
    let count = out.len();
    let (here, before, after) = (&now[first..][..count], &now[first - 1..][..count], &now[first + 1..][..count]);
    let (above, below) = (&now[first - row..][..count], &now[first + row..][..count]);
    let (right, right_before) = (&right[first..][..count], &right[first - 1..][..count]);
    let (down, down_above) = (&down[first..][..count], &down[first - row..][..count]);
    let allowed = &allowed[first..][..count];
    for i in 0..count {
        let rightward = (here[i] & right[i]) << 1 | (before[i] & right_before[i]) >> 63;
        let leftward = (here[i] >> 1 | after[i] << 63) & right[i];
        let reached = here[i] | rightward | leftward | above[i] & down_above[i] | below[i] & down[i];
        out[i] = store(out[i], reached & allowed[i]);
    }
}

impl<'a> Sweep<'a> {
    fn shape(instance: &Instance) -> (usize, usize) {
        let [width, height, _] = instance.grid().size().map(|side| side as usize);
        (width.div_ceil(64), width.div_ceil(64) * (height + 2 * MARGIN))
    }

    /// The memory that one would take, if the instance suits it.
    pub(super) fn bytes(instance: &Instance, horizon: Time) -> Option<usize> {
        let words = Self::shape(instance).1;
        let suits = instance.moves() == Moves::Straight && !instance.grid().is_3d() && instance.agents() <= 1 << 16;
        (suits && words <= MAX_PLANE_WORDS).then(|| (horizon as usize + GRACE + 8) * words * (128 + 8 * 6))
    }

    pub(super) fn new(setting: &'a Setting<'a>, tail: &Tail, horizon: Time) -> Self {
        let (row_words, words) = Self::shape(setting.instance);
        let times = horizon as usize + GRACE + 2;
        let mut sweep = Self {
            setting,
            vectors: pulp::Arch::new(),
            row_words,
            words,
            horizon: horizon as usize,
            empty: vec![0; 3 * words],
            planes: Vec::new(),
            visitors: vec![0; times * words * 64],
            closing: vec![Vec::new(); times],
            parked: vec![(Time::MAX, 0); words * 64],
            unclosed: vec![0; words],
            reach: vec![0; times * (MAX_COLLISIONS + 1) * words],
            work: 0,
        };
        let grid = setting.grid();
        for cell in grid.free_cells() {
            let spot = sweep.spot(cell);
            for (plane, step) in [(VACANT, Move::WAIT), (RIGHT, STEPS[2]), (DOWN, STEPS[4])] {
                if grid.is_free_cell(grid.neighbour(cell, step)) {
                    flip(&mut sweep.empty[plane * words..], spot);
                }
            }
        }
        sweep.planes = sweep.empty.repeat(times);
        for agent in 0..setting.instance.agents() as Agent {
            sweep.lay(agent, &tail.path(setting, agent));
        }
        sweep
    }

    fn spot(&self, cell: Cell) -> Spot {
        let [x, y, _] = self.setting.grid().point(cell);
        (y as usize + MARGIN) * self.row_words * 64 + x as usize
    }

    #[inline(always)]
    fn moved(&self, spot: Spot, step: Move) -> Spot {
        let [dx, dy, _] = step.offset();
        spot.wrapping_add_signed(dx as isize + dy as isize * self.row_words as isize * 64)
    }

    /// The bit in `planes` of a spot at a time.
    #[inline(always)]
    fn cell_bit(&self, spot: Spot, time: usize) -> usize {
        (3 * time + VACANT) * self.words * 64 + spot
    }

    /// The bit in `planes` of the edge between two neighbours, in the step that ends at `time`.
    #[inline(always)]
    fn edge_bit(&self, from: Spot, to: Spot, time: usize) -> usize {
        (3 * time + if from.abs_diff(to) == 1 { RIGHT } else { DOWN }) * self.words * 64 + from.min(to)
    }

    #[inline(always)]
    fn visitor(&self, spot: Spot, time: usize) -> Agent {
        self.visitors[time * self.words * 64 + spot].into()
    }

    /// Flips the bits of a path, naming their holder if there is one. Returns its last spot and when that closes.
    #[inline(always)]
    fn toggle(&mut self, path: &Path, holder: Option<Agent>) -> (Spot, usize) {
        let mut spot = self.spot(path.start);
        let closes = path.moves().len() + self.grace(path) + 1;
        for time in 0..closes {
            let step = path.moves().get(time.wrapping_sub(1)).copied().unwrap_or(Move::WAIT);
            let next = self.moved(spot, step);
            let (cell, edge) = (self.cell_bit(next, time), self.edge_bit(spot, next, time));
            flip(&mut self.planes, cell);
            self.planes[edge / 64] ^= u64::from(next != spot) << (edge % 64);
            if let Some(agent) = holder {
                self.visitors[time * self.words * 64 + next] = agent as u16;
            }
            spot = next;
        }
        self.work += closes as u64 / 32;
        (spot, closes)
    }

    /// An agent that never moves may have rested for long before time 0.
    fn grace(&self, path: &Path) -> usize {
        if path.moves().is_empty() { 0 } else { GRACE }
    }

    /// For each number of visitors evicted from `goal`, from when it is free for good.
    fn free_times(&self, goal: Spot, most: usize) -> Vec<usize> {
        let (mut times, mut newest) = (Vec::new(), None);
        for time in (0..self.closing.len()).rev().filter(|&time| !has(&self.planes, self.cell_bit(goal, time))) {
            let visitor = Some(self.visitor(goal, time));
            if std::mem::replace(&mut newest, visitor) != visitor {
                times.push(time + 1);
                if times.len() > most {
                    return times;
                }
            }
        }
        times.push(0);
        times
    }

    /// Fills the reach at `time` in `rows` from that one step earlier. False if nothing can be reached.
    #[inline(always)]
    fn advance(&mut self, time: usize, layers: usize, rows: std::ops::Range<usize>) -> bool {
        let (words, row) = (self.words, self.row_words);
        let (first, end) = (rows.start * row, rows.end * row);
        let (earlier, later) = self.reach.split_at_mut(time * layers * words);
        let earlier = &earlier[(time - 1) * layers * words..];
        let planes = &self.planes[3 * time * words..];
        let mut any = 0;
        for layer in 0..layers {
            let next = &mut later[layer * words..][..words];
            // The rows move by one at most from step to step, so nothing staler than this is read.
            next[first - MARGIN * row..first].fill(0);
            next[end..end + MARGIN * row].fill(0);
            let next = &mut next[first..end];
            let now = &earlier[layer * words..];
            spread(next, [now, &planes[RIGHT * words..], &planes[DOWN * words..], planes], first, row, |_, new| new);
            if layer > 0 {
                let (fewer, empty) = (&earlier[(layer - 1) * words..], &self.empty);
                let sources = [fewer, &empty[RIGHT * words..], &empty[DOWN * words..], empty];
                spread(next, sources, first, row, |old, new| old | new);
            }
            for (word, unclosed) in next.iter_mut().zip(&self.unclosed[first..end]) {
                *word &= unclosed;
                any |= *word;
            }
        }
        self.work += ((2 * layers - 1) * (end - first + 32) / 128) as u64 + 1;
        any != 0
    }

    /// The time and the number of collisions of the cheapest arrival.
    #[inline(always)]
    fn search(&mut self, request: &Request, start: Spot, goal: Spot, layers: usize) -> Option<(usize, usize)> {
        let (words, row_bits) = (self.words, self.row_words * 64);
        let (most, toll, unit) = (usize::from(request.collisions), request.toll as usize, CENTI_STRAIGHT as usize);
        let free_times = self.free_times(goal, most);
        let (mut limit, mut best) = (request.limit as usize, None);
        let affordable = |(evicted, time): (usize, &usize)| time * unit + evicted * toll <= limit;
        if !free_times.iter().enumerate().any(affordable) || self.parked[goal].0 != Time::MAX {
            return None;
        }
        self.unclosed.copy_from_slice(&self.empty[..words]);
        self.reach[..layers * words].fill(0);
        (0..layers).for_each(|layer| flip(&mut self.reach[layer * words..], start));
        let (start_row, goal_row) = (start / row_bits, goal / row_bits);
        let across = (start % row_bits).abs_diff(goal % row_bits);
        let mut rows = start_row..start_row + 1;
        for time in 0.. {
            let reached = |&layer: &usize| has(&self.reach[(time * layers + layer) * words..], goal);
            if rows.contains(&goal_row)
                && let Some(layer) = (0..layers).find(reached)
                && let Some(evicted) = free_times.iter().position(|&free| free <= time)
                && let cost = time * unit + (layer + evicted) * toll
                && layer + evicted <= most
                && cost <= limit
            {
                (limit, best) = (cost.saturating_sub(1), Some((time, layer)));
            }
            // Only rows from which the goal can still be reached in time.
            let last = (limit / unit).min(self.horizon);
            let Some(left) = last.checked_sub(time + 1) else { break };
            let Some(spare) = last.checked_sub(across + start_row.abs_diff(goal_row)) else { break };
            let top = goal_row.saturating_sub(left).max(start_row.min(goal_row).saturating_sub(spare / 2));
            let bottom = (goal_row + left).min(start_row.max(goal_row) + spare / 2);
            rows = top.max(rows.start - 1).max(MARGIN)
                ..(bottom + 1).min(rows.end + 1).min(words / self.row_words - MARGIN);
            self.closing[time + 1].iter().for_each(|&spot| flip(&mut self.unclosed, spot as Spot));
            if rows.is_empty() || !self.advance(time + 1, layers, rows.clone()) {
                break;
            }
        }
        best
    }

    /// Walks back from an arrival, choosing among equal ways by chance.
    fn trace(&self, mut spot: Spot, arrival: usize, mut layer: usize, layers: usize, random: &mut Random) -> Vec<Move> {
        let mut moves = vec![Move::WAIT; arrival];
        for time in (1..=arrival).rev() {
            let reached = |spot, layer| has(&self.reach[((time - 1) * layers + layer) * self.words..], spot);
            let (mut clean, mut colliding) = (0_u32, 0_u32);
            for (index, step) in STEPS.into_iter().enumerate() {
                let from = self.moved(spot, step.reversed());
                let (edge, no_agent) = (self.edge_bit(from, spot, time), self.edge_bit(from, spot, 0));
                clean |= u32::from(reached(from, layer) & (index == 0 || has(&self.planes, edge))) << index;
                if layer > 0 {
                    colliding |=
                        u32::from(reached(from, layer - 1) & (index == 0 || has(&self.empty, no_agent))) << index;
                }
            }
            let mut choices = clean;
            if clean == 0 || !has(&self.planes, self.cell_bit(spot, time)) {
                (choices, layer) = (colliding, layer - 1);
            }
            if choices & 1 == 0 || 1 == 0 {
                for _ in 0..random.below(choices.count_ones() as usize) {
                    choices &= choices - 1;
                }
            }
            moves[time - 1] = STEPS[choices.trailing_zeros() as usize];
            spot = self.moved(spot, moves[time - 1].reversed());
        }
        moves
    }
}

impl Router for Sweep<'_> {
    fn lay(&mut self, agent: Agent, path: &Path) {
        let (spot, closes) = self.toggle(path, Some(agent));
        self.closing[closes].push(spot as u32);
        self.parked[spot] = (closes as Time, agent);
    }

    fn lift(&mut self, _: Agent, path: &Path) {
        let (spot, closes) = self.toggle(path, None);
        self.closing[closes].retain(|&other| other as Spot != spot);
        self.parked[spot].0 = Time::MAX;
    }

    fn conflicts(&mut self, path: &Path, found: &mut Vec<Agent>) {
        let mut spot = self.spot(path.start);
        for time in 1..self.closing.len() {
            let next = path.moves().get(time - 1).map_or(spot, |&step| self.moved(spot, step));
            if !has(&self.planes, self.cell_bit(next, time)) {
                add_once(found, self.visitor(next, time));
            } else if self.parked[next].0 as usize <= time {
                add_once(found, self.parked[next].1);
            }
            // Whoever uses the edge the same way is met on the cells.
            if next != spot
                && !has(&self.planes, self.edge_bit(spot, next, time))
                && !has(&self.planes, self.cell_bit(spot, time))
                && !has(&self.planes, self.cell_bit(next, time - 1))
                && self.visitor(spot, time) == self.visitor(next, time - 1)
            {
                add_once(found, self.visitor(spot, time));
            }
            spot = next;
        }
    }

    fn route(&mut self, request: Request, random: &mut Random) -> Option<Path> {
        struct Search<'s, 'a>(&'s mut Sweep<'a>, Request, Spot, Spot, usize);
        impl pulp::WithSimd for Search<'_, '_> {
            type Output = Option<(usize, usize)>;

            #[inline(always)]
            fn with_simd<S: pulp::Simd>(self, _: S) -> Self::Output {
                self.0.search(&self.1, self.2, self.3, self.4)
            }
        }
        self.work += 4;
        let (start, goal) = (self.spot(request.start), self.spot(self.setting.goal(request.agent)));
        let layers = usize::from(request.collisions).min(MAX_COLLISIONS) + 1;
        let (arrival, layer) = self.vectors.dispatch(Search(self, request, start, goal, layers))?;
        Some(Path::new(request.start, self.trace(goal, arrival, layer, layers, random)))
    }

    fn work(&self) -> u64 {
        self.work
    }
}
