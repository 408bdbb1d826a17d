//! What a move pays for the traffic that it meets.

use crate::support::random::Random;
use crate::world::{Cell, Grid, Move, MoveModel, Moves};

/// The share of a toll that is left where diagonal moves make the trouble smaller.
const DIAGONAL_SHARE: f32 = 0.35;

/// Tolls in straight moves, for a flow of one agent in every step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct TollWeights {
    /// For the flow that comes the other way.
    pub(crate) oncoming: f32,
    /// For the flow that crosses or joins at the move's end.
    pub(crate) crossing: f32,
    /// For all flow through the move's end.
    pub(crate) sharing: f32,
    /// For ending on a goal, whatever the flow. Whoever has settled there must give way, and pays for all its rest.
    pub(crate) goal: f32,
}

impl Default for TollWeights {
    fn default() -> Self {
        Self { oncoming: 5.0, crossing: 3.0, sharing: 0.7, goal: 1.0 }
    }
}

impl TollWeights {
    /// For the flows of a census, which have had only one round to part into lanes. Each goal also gets a toll of its own.
    pub(crate) const CENSUS: Self = Self { oncoming: 7.5, crossing: 2.2, sharing: 0.7, goal: 0.5 };

    /// For streams that never end, in which crossing does nearly as much harm as meeting. Nobody rests on a goal.
    pub(crate) const LIFELONG: Self = Self { oncoming: 12.0, crossing: 10.0, sharing: 1.0, goal: 0.0 };

    /// Each weight times a random factor around 1.
    pub(crate) fn varied(self, random: &mut Random) -> Self {
        let [oncoming, crossing, sharing, goal] = [self.oncoming, self.crossing, self.sharing, self.goal]
            .map(|weight| weight * (0.5 * random.normal()).exp());
        Self { oncoming, crossing, sharing, goal }
    }

    /// The toll of a move in a direction, but for that of a goal. `along` is the flow that makes the same move, and
    /// `onward` the flow out of the move's end, by direction.
    #[inline(always)]
    pub(super) fn toll(&self, direction: usize, along: f32, onward: &[f32]) -> f32 {
        let (oncoming, all) = (onward[direction ^ 1], onward.iter().sum::<f32>());
        self.oncoming * oncoming + self.crossing * (all - oncoming - along).max(0.0) + self.sharing * all
    }
}

/// How much of a move along so many axes counts in each of its directions.
pub(super) const FLOW_SHARES: [f32; 4] = [0.0, 1.0, std::f32::consts::FRAC_1_SQRT_2, 0.577_350_26];

/// The share of the tolls for traffic that is charged at a cell. With diagonal moves, agents slip past each other
/// wherever there is room, so traffic matters only in corridors and doors, and less if they may cut corners.
#[inline(always)]
pub(super) fn traffic_share(grid: &Grid, model: MoveModel, cell: Cell) -> f32 {
    let is_narrow =
        || grid.is_free_cell(cell) && model.without_diagonals().valid(grid, cell).without(Move::WAIT).size() <= 2;
    match model.moves {
        Moves::Straight => 1.0,
        _ if !is_narrow() => 0.0,
        Moves::StrictDiagonal => 1.0,
        Moves::Diagonal => DIAGONAL_SHARE,
    }
}

/// The share of the toll for a goal that is charged. With diagonal moves, PIBT itself steps round a settled agent.
pub(super) fn goal_share(model: MoveModel) -> f32 {
    if model.has_diagonals() { DIAGONAL_SHARE } else { 1.0 }
}
