//! Space-time search by bit planes, for 2D maps of moderate size.
//!
//! The cells that an agent can reach one step later follow from those it can reach now by shifts and masks, 64 cells
//! to a word. Unlike a best-first search, this takes no longer in a crowd. It finds the earliest arrival: with four
//! moves that is the cheapest, and with eight it is close. Its plain twin is `Sipp`.

mod reach;

use super::path::{Path, Time};
use super::router::{Request, Router, add_once};
use super::tail::{Tail, TailContext};
use crate::support::random::Random;
use crate::world::Agent;
use crate::world::{Cell, Instance, Move, MoveModel};

/// Above this many words to a plane, a best-first search looks at less.
const MAX_PLANE_WORDS: usize = 4096;
/// The most collisions of a path, not counting later visitors of its goal.
const MAX_COLLISIONS: usize = 2;
/// For this many steps after it parks an agent can be run into. Later that would cost it too much.
const GRACE: usize = 4;
/// Blank rows above and below the map.
const MARGIN: usize = 2;
/// What a search counts as [`Router::work`] before its first step, so that one that fails at once is not free.
const ROUTE_WORK: u64 = 4;
/// Laying or lifting this many steps of a path counts as one unit of work.
const STEPS_A_WORK_UNIT: u64 = 32;

/// The planes of a step, each named by a move: the wait for the cells that nobody is on after the step, the others
/// for the edges that nobody uses in it. An edge is kept at the end from which it leads right or down.
const PLANES: [Move; 5] = [Move::WAIT, Move(14), Move(16), Move(17), Move(15)];
const VACANT: usize = 0;
const RIGHT: usize = 1;
const DOWN: usize = 2;
const DOWN_RIGHT: usize = 3;
const DOWN_LEFT: usize = 4;
/// The lowest code of a move that keeps its z.
const FIRST_FLAT_MOVE: usize = 9;
/// By move code from [`FIRST_FLAT_MOVE`] on.
const PLANE_OF: [usize; 9] = [DOWN_RIGHT, DOWN, DOWN_LEFT, RIGHT, VACANT, RIGHT, DOWN_LEFT, DOWN, DOWN_RIGHT];

/// A cell as the index of its bit in a plane.
type PlaneBit = usize;

/// A [`Router`] for paths that end within a horizon.
pub(super) struct BitPlanes<'a> {
    context: &'a TailContext<'a>,
    model: MoveModel,
    row_words: usize,
    words: usize,
    horizon: usize,
    /// The planes with no agent on the map.
    empty: Vec<u64>,
    /// The planes for each time.
    planes: Vec<u64>,
    /// By time and place, the agent last laid there. It holds only where the place is not vacant.
    visitors: Vec<u16>,
    /// By time, the places that parked agents close from then on.
    closing: Vec<Vec<u32>>,
    /// By place, when it closes and by whom.
    parked: Vec<(Time, Agent)>,
    /// The free cells that are not closed at the time a search has come to.
    unclosed: Vec<u64>,
    /// By time and number of collisions, the cells that the search can reach.
    reach: Vec<u64>,
    work: u64,
}

#[inline(always)]
fn has(plane: &[u64], place: PlaneBit) -> bool {
    plane[place / 64] >> (place % 64) & 1 == 1
}

#[inline(always)]
fn flip(plane: &mut [u64], place: PlaneBit) {
    plane[place / 64] ^= 1 << (place % 64);
}

impl<'a> BitPlanes<'a> {
    /// The words of a row and of a plane, and the planes of a step.
    fn shape(instance: &Instance) -> (usize, usize, usize) {
        let [width, height, _] = instance.grid().size().map(|side| side as usize);
        let planes = if instance.model().has_diagonals() { PLANES.len() } else { DOWN + 1 };
        (width.div_ceil(64), width.div_ceil(64) * (height + 2 * MARGIN), planes)
    }

    /// The memory that one would take, if the instance suits it.
    pub(super) fn bytes(instance: &Instance, horizon: Time) -> Option<usize> {
        let (_, words, planes) = Self::shape(instance);
        // `visitors` holds an agent in 16 bits.
        let suits = !instance.grid().is_3d() && instance.agents() <= 1 << 16 && words <= MAX_PLANE_WORDS;
        // For each time: `visitors`, `planes`, `reach` and a short list in `closing`. A few spare times cover the rest.
        let word_bytes = 64 * size_of::<u16>() + size_of::<u64>() * (planes + MAX_COLLISIONS + 1);
        suits.then(|| (horizon as usize + GRACE + 8) * (words * word_bytes + 64))
    }

    pub(super) fn new(context: &'a TailContext<'a>, tail: &Tail, horizon: Time) -> Self {
        let (row_words, words, planes) = Self::shape(context.instance);
        let times = horizon as usize + GRACE + 2;
        let mut router = Self {
            context,
            model: context.instance.model(),
            row_words,
            words,
            horizon: horizon as usize,
            empty: vec![0; planes * words],
            planes: Vec::new(),
            visitors: vec![0; times * words * 64],
            closing: vec![Vec::new(); times],
            parked: vec![(Time::MAX, Agent::default()); words * 64],
            unclosed: vec![0; words],
            reach: vec![0; times * (MAX_COLLISIONS + 1) * words],
            work: 0,
        };
        for cell in context.grid().free_cells() {
            let (place, valid) = (router.place(cell), router.model.valid(context.grid(), cell));
            for plane in (0..planes).filter(|&plane| valid.contains(PLANES[plane])) {
                flip(&mut router.empty[plane * words..], place);
            }
        }
        router.planes = router.empty.repeat(times);
        for agent in Agent::all(context.instance.agents()) {
            router.lay(agent, &tail.path(context, agent));
        }
        router
    }

    fn place(&self, cell: Cell) -> PlaneBit {
        let [x, y, _] = self.context.grid().point(cell);
        (y as usize + MARGIN) * self.row_words * 64 + x as usize
    }

    #[inline(always)]
    fn moved(&self, place: PlaneBit, step: Move) -> PlaneBit {
        let [dx, dy, _] = step.offset();
        place.wrapping_add_signed(dx as isize + dy as isize * self.row_words as isize * 64)
    }

    /// The bit in `planes` of the edge that a move takes in the step that ends at `time`; for a wait, that of the cell.
    #[inline(always)]
    fn bit(&self, from: PlaneBit, step: Move, time: usize) -> usize {
        (time * self.empty.len() + PLANE_OF[step.index() - FIRST_FLAT_MOVE] * self.words) * 64
            + from.min(self.moved(from, step))
    }

    #[inline(always)]
    fn is_open(&self, from: PlaneBit, step: Move, time: usize) -> bool {
        has(&self.planes, self.bit(from, step, time))
    }

    /// Whoever is on a place at a time, unless it has closed the place.
    #[inline(always)]
    fn visitor(&self, place: PlaneBit, time: usize) -> Option<Agent> {
        (!self.is_open(place, Move::WAIT, time)).then(|| Agent(self.visitors[time * self.words * 64 + place].into()))
    }

    /// Flips the bits of a path, naming their holder if there is one. Returns its last place and when that closes.
    #[inline(always)]
    fn toggle(&mut self, path: &Path, holder: Option<Agent>) -> (PlaneBit, usize) {
        let mut place = self.place(path.start);
        // An agent that never moves may have rested for long before time 0.
        let closes = if path.moves().is_empty() { 1 } else { path.moves().len() + GRACE + 1 };
        for time in 0..closes {
            let step = path.moves().get(time.wrapping_sub(1)).copied().unwrap_or(Move::WAIT);
            let next = self.moved(place, step);
            let (cell, edge) = (self.bit(next, Move::WAIT, time), self.bit(place, step, time));
            flip(&mut self.planes, cell);
            // A wait has no edge: its bit is the cell's, and must not flip back.
            self.planes[edge / 64] ^= u64::from(next != place) << (edge % 64);
            // A strict diagonal also takes the edge that crosses it.
            if self.model.is_strict()
                && let Some((corner, other)) = MoveModel::crossings(step).next()
            {
                let crossed = self.bit(self.moved(place, corner), other, time);
                flip(&mut self.planes, crossed);
            }
            if let Some(agent) = holder {
                self.visitors[time * self.words * 64 + next] = agent.0 as u16;
            }
            place = next;
        }
        self.work += closes as u64 / STEPS_A_WORK_UNIT;
        (place, closes)
    }
}

impl Router for BitPlanes<'_> {
    fn lay(&mut self, agent: Agent, path: &Path) {
        let (place, closes) = self.toggle(path, Some(agent));
        self.closing[closes].push(place as u32);
        self.parked[place] = (closes as Time, agent);
    }

    fn lift(&mut self, _: Agent, path: &Path) {
        let (place, closes) = self.toggle(path, None);
        self.closing[closes].retain(|&other| other as PlaneBit != place);
        self.parked[place].0 = Time::MAX;
    }

    fn conflicts(&mut self, path: &Path, found: &mut Vec<Agent>) {
        let mut place = self.place(path.start);
        for time in 1..self.closing.len() {
            let step = path.moves().get(time - 1).copied().unwrap_or(Move::WAIT);
            let next = self.moved(place, step);
            // Whoever passes through the cell, or has parked on it.
            let (closes, owner) = self.parked[next];
            if let Some(agent) = self.visitor(next, time).or((closes as usize <= time).then_some(owner)) {
                add_once(found, agent);
            }
            // Whoever has taken the edge: an agent that comes the other way, or crosses a strict diagonal.
            if next != place && !self.is_open(place, step, time) {
                let crossings = MoveModel::crossings(step).filter(|_| self.model.is_strict());
                for (corner, other) in crossings.chain([(step, step.reversed())]) {
                    let from = self.moved(place, corner);
                    let (before, after) = (self.visitor(from, time - 1), self.visitor(self.moved(from, other), time));
                    before.filter(|_| before == after).into_iter().for_each(|agent| add_once(found, agent));
                }
            }
            place = next;
        }
    }

    fn route(&mut self, request: Request, random: &mut Random) -> Option<Path> {
        self.work += ROUTE_WORK;
        let moves = self.earliest(&request, random)?;
        Some(Path::new(request.start, moves)).filter(|path| path.cost() <= request.limit)
    }

    fn work(&self) -> u64 {
        self.work
    }
}
