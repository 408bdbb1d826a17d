//! What the fields say of a place, whatever their kind.

use super::exact::ExactFields;
use super::first_move::LazyFields;
use super::label_cache::FlatFields;
use super::patch::{PatchScale, Sheet};
use super::shared::{LabelFormat, SharedFields};
use super::{Distances, Goal, Probe, Slack, Store, shared, unpriced_change, window};
use crate::support::simd::{bits_where, vectorised};
use crate::world::{CENTI_STRAIGHT, Cell, Move, MoveSet};

impl Distances {
    /// A probe on any cell from which the goal can be reached.
    pub(crate) fn probe(&self, goal: Goal, cell: Cell) -> Probe {
        let here = self.instance.grid().point(cell);
        let field = match &self.built.store {
            Store::Shared(shared) => shared.finest(goal.field, here, shared::NONE),
            _ => goal.field,
        };
        Probe { goal, field, cell, here }
    }

    /// Whether a probe that was read from a file names a field that leads from its place to its goal.
    pub(crate) fn serves(&self, probe: &Probe) -> bool {
        match &self.built.store {
            Store::Shared(shared) => {
                shared.ancestry(probe.goal.field).any(|field| field == probe.field)
                    && shared.reaches(probe.field, probe.here)
            }
            _ => probe.field == probe.goal.field,
        }
    }

    /// Mends the field of a probe that has made one valid move.
    #[inline(always)]
    pub(crate) fn follow(&self, probe: Probe) -> Probe {
        let Store::Shared(shared) = &self.built.store else { return probe };
        Probe { field: shared.follow(probe.field, probe.here, probe.goal.field), ..probe }
    }

    /// For how many moves [`Self::follow`] is certain to keep a probe's field.
    #[inline(always)]
    pub(crate) fn leeway(&self, probe: &Probe) -> u32 {
        let Store::Shared(shared) = &self.built.store else { return u32::MAX - 1 };
        let node = &shared.nodes[probe.field as usize];
        node.window
            .depth(probe.here, self.instance.grid().size())
            .min(node.below.distance(probe.here).saturating_sub(1))
    }

    /// By how many hundredths a valid move changes the cost that remains, given the move's slack. With prices that is
    /// the price that remains, which slack does not tell.
    #[inline(always)]
    pub(crate) fn remaining_change(&self, probe: &Probe, step: Move, slack: u16) -> i16 {
        let units = self.prices.as_ref().and_then(|prices| {
            let units = match &self.built.store {
                Store::Exact(exact) => exact.priced_change(probe, step),
                Store::Shared(shared) => shared.priced_change(probe, step),
                Store::Live(live) => live.change(probe, step),
                _ => None,
            };
            Some(units? * prices.hundredths_a_unit())
        });
        units.unwrap_or(unpriced_change(step, slack))
    }

    /// The same for a move without slack. It reads no field.
    #[inline(always)]
    pub(crate) fn best_move_change(&self, cell: Cell, step: Move) -> i16 {
        match &self.prices {
            Some(prices) => -(prices.of(cell, step) as i16) * prices.hundredths_a_unit(),
            None => -(step.centi_cost() as i16),
        }
    }

    /// In hundredths, what a valid move with this slack adds to the rest of the way, beyond what a best move would. Tolls count.
    #[cfg(feature = "cli")]
    pub(crate) fn regret(&self, probe: &Probe, step: Move, slack: &Slack) -> i32 {
        (self.remaining_change(probe, step, slack[step.index()]) - self.best_move_change(probe.cell, step))
            .max(0)
            .into()
    }

    /// The probe after a valid move.
    #[inline(always)]
    pub(crate) fn moved(&self, probe: &Probe, step: Move) -> Probe {
        self.follow(Probe {
            cell: self.instance.grid().neighbour(probe.cell, step),
            here: step.apply(probe.here),
            ..*probe
        })
    }

    /// [`Self::slack_at`] for the hottest loops, with the usual kinds of field inlined. Each use lengthens the build.
    #[inline(always)]
    pub(crate) fn slack_inline(&self, probe: &Probe) -> Slack {
        match &self.built.store {
            Store::Exact(exact) => exact.slack(probe),
            Store::Shared(shared) => shared.slack(probe),
            _ => self.slack_at(probe),
        }
    }

    /// The fields, if they count moves on a map with diagonals.
    #[inline(always)]
    pub(super) fn lazy(&self) -> Option<LazyFields<'_>> {
        match &self.built.store {
            Store::Shared(shared) if shared.is_lazy() => Some(LazyFields(shared)),
            _ => None,
        }
    }

    /// The fields, if agents should keep [`LabelCache`]s of them.
    #[inline(always)]
    pub(super) fn flat(&self) -> Option<FlatFields<'_>> {
        match &self.built.store {
            Store::Shared(shared) if shared.format == (LabelFormat::Weighted { is_3d: false }) => {
                Some(FlatFields(shared))
            }
            _ => None,
        }
    }

    /// How many [`super::LabelCache`]s a [`super::FieldReader`] needs for so many agents.
    pub(crate) fn caches_for(&self, agents: usize) -> usize {
        if self.flat().is_some() { agents } else { 0 }
    }

    /// Whether ways with as many moves look alike, though their diagonals make them cost differently.
    #[inline(always)]
    pub(crate) fn ignores_diagonal_costs(&self) -> bool {
        self.lazy().is_some()
    }

    /// A set of moves that holds all without slack, and is quicker to find than slack. Or else none at all.
    #[inline(always)]
    pub(crate) fn likely_best_moves(&self, probe: &Probe) -> u32 {
        match &self.built.store {
            Store::Exact(exact) => exact.best_moves(probe),
            Store::Shared(shared) => shared.likely_best_moves(probe),
            _ => 0,
        }
    }

    /// The valid moves without slack.
    #[inline(always)]
    pub(crate) fn best_moves(&self, probe: &Probe) -> MoveSet {
        let model = self.instance.model();
        // Priced labels tell which straight moves are valid, and which are best.
        if self.prices.is_some() && self.live().is_none() && !model.has_diagonals() {
            return MoveSet(self.likely_best_moves(probe));
        }
        MoveSet(bits_where(&self.slack_at(probe), |slack| slack == 0) & model.valid(self.instance.grid(), probe.cell).0)
    }

    /// Whether one of the [`Self::likely_best_moves`] ends on a free cell and has no slack.
    #[inline(always)]
    pub(super) fn is_best_move(&self, probe: &Probe, step: Move) -> bool {
        let grid = self.instance.grid();
        match &self.built.store {
            Store::Shared(shared) => shared.is_best_move(probe, step),
            Store::Exact(ExactFields::Weighted { .. } | ExactFields::Priced { .. }) => true,
            _ => grid.is_free_cell(grid.neighbour(probe.cell, step)),
        }
    }

    /// The slack of every move.
    #[inline(never)]
    pub(crate) fn slack_at(&self, probe: &Probe) -> Slack {
        vectorised!(
            #[inline(always)]
            || match &self.built.store {
                Store::Exact(exact) => exact.slack(probe),
                Store::Shared(shared) => shared.slack(probe),
                Store::Columns(columns) => columns.slack(probe),
                Store::Corridors(corridors) => corridors.slack(probe),
                Store::Live(live) => live.slack(probe),
            },
        )
    }

    /// Overwrites a sheet with the labels of the patch around a probe. Those of blocked cells may be anything.
    #[inline(always)]
    pub(crate) fn patch<const MOVES: usize>(&self, probe: &Probe, sheet: &mut Sheet) {
        match &self.built.store {
            Store::Exact(exact) => exact.patch::<MOVES>(probe, window::Window::whole(self.instance.grid()), sheet),
            Store::Shared(shared) => shared.patch::<MOVES>(probe, sheet),
            Store::Columns(columns) => columns.patch::<MOVES>(probe, sheet),
            Store::Corridors(corridors) => corridors.patch::<MOVES>(probe, sheet),
            Store::Live(live) => live.shared.patch::<MOVES>(probe, sheet),
        }
    }

    /// What those labels mean. With prices, each move's own price takes the place of the scale's.
    pub(crate) fn patch_scale(&self) -> PatchScale {
        match (&self.prices, &self.built.store) {
            (Some(prices), _) => {
                PatchScale { prices: prices.bases(), is_coarse: false, hundredths: 100 / prices.unit() }
            }
            (_, Store::Exact(ExactFields::Parity { .. })) => PatchScale::PARITY,
            (_, Store::Shared(SharedFields { format: LabelFormat::Hops, .. })) => PatchScale::HOPS,
            _ => PatchScale::WEIGHTED,
        }
    }

    /// Starts loading what [`Self::patch`] will read.
    #[inline(always)]
    pub(crate) fn prefetch_patch<const MOVES: usize>(&self, probe: &Probe) {
        match &self.built.store {
            Store::Exact(exact) => exact.prefetch_patch::<MOVES>(probe),
            Store::Shared(shared) => shared.prefetch_patch::<MOVES>(probe),
            Store::Columns(_) | Store::Corridors(_) | Store::Live(_) => {}
        }
    }

    /// Starts loading what [`Self::slack_inline`] will read.
    #[inline(always)]
    pub(crate) fn prefetch(&self, probe: &Probe) {
        if let Some(prices) = &self.prices {
            prices.prefetch(probe.cell);
        }
        match &self.built.store {
            Store::Exact(exact) => exact.prefetch(probe),
            Store::Shared(shared) => shared.prefetch(probe),
            _ => {}
        }
    }

    /// Starts loading what [`Self::prefetch`] and [`Self::follow`] will read.
    #[inline(always)]
    pub(crate) fn prefetch_field(&self, field: u32) {
        if let Store::Shared(shared) = &self.built.store {
            shared.prefetch_node(field);
        }
    }

    /// Starts loading what [`Self::follow`] reads once it has the probe's field and that of its goal.
    #[inline(always)]
    pub(crate) fn prefetch_follow(&self, probe: &Probe) {
        if let Store::Shared(shared) = &self.built.store {
            shared.prefetch_finer(probe);
        }
    }

    /// The moves down a field, each with the cell that it leads to. They end at the goal, or with the paper's bound
    /// perhaps in a local minimum.
    pub(crate) fn descent(&self, mut probe: Probe) -> impl Iterator<Item = (Move, Cell)> {
        let (grid, model) = (self.instance.grid(), self.instance.model());
        std::iter::from_fn(move || {
            let slack = (!probe.has_arrived()).then(|| self.slack_at(&probe))?;
            let best = model.valid(grid, probe.cell).min_by_key(|step| slack[step.index()]);
            let step = best.filter(|step| u32::from(slack[step.index()]) < CENTI_STRAIGHT)?;
            probe = self.moved(&probe, step);
            Some((step, probe.cell))
        })
    }

    /// The cost of the [`Self::descent`] from a cell, in hundredths. It walks the way, so it is slow.
    pub(crate) fn remaining(&self, goal: Goal, cell: Cell) -> u32 {
        self.descent(self.probe(goal, cell)).fold(0, |cost, (step, _)| cost.saturating_add(step.centi_cost()))
    }
}
