//! A step in a caller's own order of the moves, so that PIBT shields a policy from collisions.

use super::floor::is_standing;
use super::{Executor, Slot};
use crate::world::{Agent, Bonus, MAX_TOP_K, Move};

/// In hundredths, from one rank's bonus to the next: more than any two keys of an agent differ.
const RANK_BONUS: i16 = 4000;

impl Executor {
    /// Each agent tries its allowed moves by falling score: its best few, and then the others in the executor's own order.
    pub(crate) fn step_by_scores(&mut self, score: impl Fn(Agent, Move) -> f32) {
        self.prepare_step();
        self.clear_bonuses();
        let mut restless = Vec::new();
        for slot in Slot::all(self.state.present) {
            // The sort is stable, so moves with equal scores go by their slack.
            let (mut moves, mut slack) =
                (Vec::from_iter(self.allowed_moves(slot)), self.distances().slack_at(&self.probe(slot)));
            slack[Move::WAIT.index()] *= u16::from(!self.is_settled(slot));
            moves.sort_by_key(|step| slack[step.index()]);
            // Adding zero turns −0 into 0.
            let score = |step: Move| score(self.agent(slot), step) + 0.0;
            moves.sort_by(|&one, &other| score(other).total_cmp(&score(one)));
            let mut bonus = Bonus::NONE;
            for (rank, &step) in moves.iter().take(MAX_TOP_K).enumerate() {
                (bonus.moves[rank], bonus.amounts[rank]) = (step, RANK_BONUS * (MAX_TOP_K - rank) as i16);
            }
            self.set_bonus(slot, bonus);
            restless.extend((self.is_settled(slot) && moves[0] != Move::WAIT).then_some(slot));
        }
        self.context.is_shield = true;
        self.plan_pinned();
        self.plan_rest();
        // Agents on their goals are in no queue. Those that want to leave choose last.
        self.plan_anywhere(|planner| {
            for slot in restless {
                if is_standing(planner.marks.get(planner.view.spot(slot))) {
                    planner.plan(slot, 0);
                }
            }
        });
        self.context.is_shield = false;
        self.commit();
    }
}
