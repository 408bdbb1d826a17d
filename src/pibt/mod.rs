//! PIBT (Okumura et al., 2019): one collision-free step at a time. Sees guidance only as bonuses on its candidates.

mod body;
mod bonuses;
mod commit;
mod diagonals;
mod dictated;
mod floor;
mod free_first;
mod goals;
mod inherit;
mod keys;
mod layout;
mod lists;
mod live;
mod population;
mod priority;
mod progress;
mod rank;
mod record;
mod regroup;
mod settings;
mod shield;
mod state_version;
mod step;
mod surroundings;
mod swap;
#[cfg(test)]
mod tests;
mod tiles;
mod view;
mod wish;

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use self::body::{Body, BodyShift};
use self::bonuses::Favoured;
pub(crate) use self::bonuses::Grant;
use self::diagonals::BoxMarks;
use self::floor::Floor;
pub(crate) use self::floor::{BLOCKED, SETTLED};
pub(crate) use self::keys::key_terms;
use self::layout::FloorLayout;
use self::lists::Tile;
use self::population::Population;
pub(crate) use self::population::Slot;
pub(crate) use self::priority::LIFELONG_PATIENCE;
pub(crate) use self::progress::Progress;
use self::progress::Stride;
pub(crate) use self::record::ExecutorRecord;
pub use self::settings::{Order, PibtSettings};
use self::settings::{PriorityRule, lets_the_free_go_first};
pub(crate) use self::state_version::StateVersion;
pub(crate) use self::step::REGROUP_EVERY;
pub(crate) use self::surroundings::{Candidates, MAX_CANDIDATES};
use self::tiles::Tiling;
use self::view::StepView;
use crate::distance::{Distances, Goal, Intent, LabelCache, Probe};
use crate::support::memory::DisjointSlice;
use crate::support::random::mix;
use crate::world::{Agent, Cell, DeadEnds, Formations, Instance, Junctions, Move, Point};

/// All that decides an executor's future steps, apart from its instance and settings.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ExecutorState {
    population: Population,
    /// The agents on the map have the first so many slots. The others count as settled.
    present: usize,
    tiling: Tiling,
    steps: u64,
    seed: u64,
}

impl ExecutorState {
    #[inline(always)]
    fn view<'a>(&'a self, context: &'a ExecutorContext, favoured: &Favoured) -> StepView<'a> {
        let ExecutorContext { distances, settings, junctions, dead_ends, formations, uses_wishes, is_shield, .. } =
            context;
        let (grid, model) = (distances.instance().grid(), distances.instance().model());
        let noise = mix(mix(self.seed) ^ self.steps.wrapping_add(1));
        StepView {
            grid,
            model,
            distances,
            settings,
            junctions,
            dead_ends,
            formations: formations.as_deref().filter(|_| !is_shield),
            live: distances.live(),
            is_shield: *is_shield,
            uses_wishes: *uses_wishes,
            shifts: &context.shifts,
            body_shifts: &context.body_shifts,
            layout: &context.layout,
            boxes: model.is_strict().then_some(&context.boxes),
            has_bonuses: favoured.are_many || !favoured.listed.is_empty(),
            priority_rule: PriorityRule::of(distances.instance(), settings),
            lets_the_free_go_first: lets_the_free_go_first(distances.instance(), settings),
            population: &self.population,
            seed: self.seed,
            steps: self.steps,
            noise,
        }
    }
}

/// What never changes in an executor.
#[derive(Clone)]
struct ExecutorContext {
    distances: Arc<Distances>,
    settings: PibtSettings,
    junctions: Arc<Junctions>,
    /// Found when a lifelong run first needs them.
    dead_ends: Arc<OnceLock<DeadEnds>>,
    /// None in a lifelong run, where nobody rests.
    formations: Option<Arc<Formations>>,
    /// With strict diagonals or zones, an empty cell is not enough for a move.
    uses_wishes: bool,
    /// Only during a step in a caller's own order.
    is_shield: bool,
    layout: FloorLayout,
    /// These three are by move code.
    shifts: [u32; 32],
    body_shifts: [BodyShift; 32],
    boxes: [BoxMarks; 32],
}

/// The agents on their map. A copy makes the same steps as the original: all noise is a function of the seed, the
/// step and the agent.
///
/// Agents are addressed by [`Slot`], and slots can change at the start of any [`Self::step`].
#[derive(Clone)]
pub(crate) struct Executor {
    context: ExecutorContext,
    state: ExecutorState,
    floor: Floor,
    tiles: Vec<Tile>,
    /// The lists for what is planned apart from the tiles.
    anywhere: Tile,
    /// By tile, the agents that its last step took out of it, each with its new tile.
    leavers: Vec<Vec<(u32, Slot)>>,
    /// By slot.
    intents: Vec<Intent>,
    /// By slot, up to a whole block of the progress table. They are blank between steps.
    strides: Vec<Stride>,
    /// Room for the next regrouping.
    spare: Population,
    /// By slot, if the fields use them.
    label_caches: Vec<LabelCache>,
    spare_label_caches: Vec<LabelCache>,
    /// By agent.
    slots: Vec<Slot>,
    favoured: Favoured,
    /// In rising order, the agents that stand still and that nobody can push.
    pinned: Vec<Agent>,
    /// The cells that the coming step is to leave empty, if it can.
    wanted: Vec<Cell>,
    state_version: StateVersion,
    /// The steps at the last regrouping.
    regrouped_at: Option<u64>,
}

impl Executor {
    /// The memory that one takes at most, regrouping included.
    pub(crate) fn bytes(instance: &Instance) -> u64 {
        let label_cache = if instance.grid().is_3d() { 0 } else { size_of::<LabelCache>() as u64 };
        instance.grid().cell_count() as u64 * Floor::BYTES_PER_CELL + instance.agents() as u64 * (200 + 2 * label_cache)
    }

    /// Every agent on its start, or with departures none on the map.
    pub(crate) fn new(distances: Arc<Distances>, settings: PibtSettings, seed: u64) -> Self {
        let present = if distances.instance().has_departures() { 0 } else { distances.instance().agents() };
        let layout = FloorLayout::new(distances.instance().grid());
        let population = Population::at_starts(&distances, &layout);
        let state = ExecutorState { population, present, tiling: Tiling::WHOLE, steps: 0, seed };
        let floor = Floor::empty(distances.instance().grid(), &layout);
        let slots = vec![Slot(0); distances.instance().agents()];
        let (junctions, uses_wishes) = (
            Arc::new(Junctions::new(distances.instance().grid(), distances.instance().model())),
            distances.live().is_none(),
        );
        let shifts = std::array::from_fn(|code| distances.instance().grid().neighbour(0, Move(code as u8)));
        let body_shifts =
            std::array::from_fn(|code| BodyShift::new(distances.instance().grid(), &layout, Move(code as u8)));
        let is_shaped =
            settings.order == Order::Tuned && !distances.instance().is_lifelong() && distances.live().is_none();
        let formations = is_shaped.then(|| Formations::find(distances.instance())).flatten().map(Arc::new);
        let context = ExecutorContext {
            distances,
            settings,
            junctions,
            dead_ends: Arc::default(),
            formations,
            uses_wishes,
            is_shield: false,
            shifts,
            body_shifts,
            boxes: std::array::from_fn(|code| BoxMarks::new(&layout, Move(code as u8))),
            layout,
        };
        let (tiles, leavers, intents, strides, spare, label_caches, spare_label_caches, favoured, regrouped_at) =
            Default::default();
        let mut executor = Self {
            context,
            state,
            floor,
            tiles,
            anywhere: Tile::default(),
            leavers,
            intents,
            strides,
            spare,
            label_caches,
            spare_label_caches,
            slots,
            favoured,
            pinned: Vec::new(),
            wanted: Vec::new(),
            state_version: StateVersion::new(),
            regrouped_at,
        };
        executor.index();
        executor
    }

    pub(crate) fn state(&self) -> &ExecutorState {
        &self.state
    }

    /// Goes back or forth to a state of an executor of the same instance, in time proportional to the population.
    pub(crate) fn restore(&mut self, state: &ExecutorState) {
        self.clear_floor();
        self.state.clone_from(state);
        (self.state_version, self.regrouped_at) = (StateVersion::new(), None);
        self.index();
    }

    pub(crate) fn distances(&self) -> &Arc<Distances> {
        &self.context.distances
    }

    /// Goes on with other fields for the same tasks.
    pub(crate) fn replace_fields(&mut self, distances: Arc<Distances>) {
        let Population { agent, body, .. } = &mut self.state.population;
        (&*agent, body).into_par_iter().with_min_len(1 << 12).for_each(|(&agent, body)| {
            *body = Body::new(distances.probe(distances.goal_of_task(agent), body.cell()), &self.context.layout);
        });
        self.intents.fill(Intent::WAIT);
        self.context.formations.take_if(|_| distances.instance().is_lifelong());
        self.context.uses_wishes &= distances.live().is_none();
        (self.context.distances, self.state_version) = (distances, StateVersion::new());
        self.forget_label_caches();
    }

    pub(crate) fn instance(&self) -> &Instance {
        self.context.distances.instance()
    }

    pub(crate) fn settings(&self) -> &PibtSettings {
        &self.context.settings
    }

    pub(crate) fn steps(&self) -> u64 {
        self.state.steps
    }

    pub(crate) fn state_version(&self) -> StateVersion {
        self.state_version
    }

    #[cfg(test)]
    pub(crate) fn is_tiled(&self) -> bool {
        self.state.tiling.count() > 1
    }

    /// What the tie-breaking of the coming step is drawn from.
    pub(crate) fn noise(&self) -> u64 {
        self.view().noise
    }

    /// By slot, the agents and their last moves.
    pub(crate) fn roll(&self) -> (&[Agent], &[Move]) {
        (&self.state.population.agent, &self.state.population.last_move)
    }

    /// How many agents are off their goals.
    pub(crate) fn active_count(&self) -> usize {
        self.tiles.iter().map(|tile| tile.queue.len()).sum()
    }

    /// How many agents are on the map. They have the first slots.
    pub(crate) fn present_count(&self) -> usize {
        self.state.present
    }

    pub(crate) fn is_present(&self, agent: Agent) -> bool {
        self.slot(agent).index() < self.state.present
    }

    /// The slots of the agents that are off their goals, in no order that may be relied on.
    pub(crate) fn active(&self) -> impl Iterator<Item = Slot> + '_ {
        self.tiles.iter().flat_map(|tile| &tile.queue).copied()
    }

    /// A sum over the agents that are off their goals, on all cores.
    pub(crate) fn sum_over_active<T: std::iter::Sum + Send>(&self, term: impl Fn(Slot) -> T + Sync) -> T {
        self.tiles.par_iter().map(|tile| tile.queue.iter().map(|&slot| term(slot)).sum::<T>()).sum()
    }

    /// Every slot, in order.
    pub(crate) fn slots(&self) -> impl ExactSizeIterator<Item = Slot> + Clone + use<> {
        Slot::all(self.slots.len())
    }

    /// Every agent, in order.
    pub(crate) fn agents(&self) -> impl ExactSizeIterator<Item = Agent> + Clone + use<> {
        Agent::all(self.slots.len())
    }

    /// The last step's moves in the agents' order.
    pub(crate) fn last_moves(&self, moves: &mut Vec<Move>) {
        const PART: usize = 1 << 15;
        let last_move = self.state.population.last_move.as_slice();
        let fill = move |(moves, slots): (&mut [Move], &[Slot])| {
            moves.iter_mut().zip(slots).for_each(|(step, &slot)| *step = last_move[slot]);
        };
        moves.resize(self.slots.len(), Move::WAIT);
        if self.slots.len() < 2 * PART {
            fill((moves, &self.slots));
        } else {
            moves.par_chunks_mut(PART).zip(self.slots.par_chunks(PART)).for_each(fill);
        }
    }

    /// Where everybody stands, or last stood, in the agents' order.
    pub(crate) fn positions(&self) -> Vec<Point> {
        let (Population { agent, body, .. }, mut points) = (&self.state.population, vec![[0; 3]; self.slots.len()]);
        // SAFETY: no two slots have the same agent.
        let by_agent = unsafe { DisjointSlice::new(&mut points) };
        let parts = agent.par_chunks(1 << 13).zip(body.par_chunks(1 << 13));
        parts.for_each(move |(agents, bodies)| {
            agents.iter().zip(bodies).for_each(|(agent, body)| by_agent.set(agent.index(), body.here()));
        });
        points
    }

    #[inline]
    pub(crate) fn agent(&self, slot: Slot) -> Agent {
        self.state.population.agent[slot]
    }

    #[inline]
    pub(crate) fn slot(&self, agent: Agent) -> Slot {
        self.slots[agent]
    }

    #[inline]
    pub(crate) fn position(&self, slot: Slot) -> Point {
        self.state.population.body[slot].here()
    }

    #[inline]
    pub(crate) fn goal(&self, slot: Slot) -> Goal {
        self.probe(slot).goal
    }

    #[inline]
    pub(crate) fn is_settled(&self, slot: Slot) -> bool {
        self.state.population.is_settled(slot)
    }

    #[inline]
    pub(crate) fn last_move(&self, slot: Slot) -> Move {
        self.state.population.last_move[slot]
    }

    #[inline]
    pub(crate) fn progress(&self, slot: Slot) -> Progress {
        self.state.population.progress(slot)
    }

    /// Higher goes first.
    #[inline]
    pub(crate) fn priority(&self, slot: Slot) -> u32 {
        self.view().priority(slot)
    }

    /// The same in a byte, given the highest precedence of any agent.
    #[inline(always)]
    pub(crate) fn coarse_priority(&self, slot: Slot, highest_precedence: u32) -> u8 {
        self.view().coarse_priority(slot, highest_precedence)
    }

    /// The agent where it stands, for asking the fields.
    #[inline(always)]
    pub(crate) fn probe(&self, slot: Slot) -> Probe {
        self.state.population.probe(slot)
    }

    pub(crate) fn has_formations(&self) -> bool {
        self.context.formations.is_some()
    }

    /// Whether a cell lies in a solid body of goals.
    #[inline]
    pub(crate) fn is_in_formation(&self, cell: Cell) -> bool {
        self.context.formations.as_ref().is_some_and(|formations| formations.outward(cell).is_some())
    }

    /// Sets what is added to an agent's priority, in hundredths.
    pub(crate) fn set_boost(&mut self, slot: Slot, boost: u32) {
        self.state.population.progress_table.set(slot.index(), Progress { boost, ..self.progress(slot) });
    }

    /// Replaces an agent's delay, waits, steps without progress and boost.
    pub(crate) fn set_progress(&mut self, slot: Slot, progress: Progress) {
        self.state.population.progress_table.set(slot.index(), progress);
        self.state_version = StateVersion::new();
    }

    /// Gives each slot a new [`Progress::precedence`].
    pub(crate) fn set_precedences(&mut self, by_slot: &[u32]) {
        let table = &mut self.state.population.progress_table;
        for (slot, &precedence) in by_slot.iter().enumerate() {
            table.set(slot, Progress { precedence, ..table.get(slot) });
        }
        self.state_version = StateVersion::new();
    }

    /// Draws all noise anew.
    pub(crate) fn reseed(&mut self, seed: u64) {
        self.state.seed = seed;
    }
}
