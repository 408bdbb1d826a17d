//! What a run tells whoever waits for it.

use crate::pibt::Executor;
use crate::world::CENTI_STRAIGHT;

/// News of a [`Run`](crate::Run).
#[non_exhaustive]
pub enum RunEvent<'a> {
    /// Work without steps begins, such as "refining the plan".
    Began(&'static str),
    /// The main loop has made a step.
    Stepped(Status<'a>),
    /// The main loop is left.
    LeftLoop(Status<'a>),
    /// A checkpoint with so many steps is saved.
    Saved(usize),
    /// The run goes on from a checkpoint.
    Resumed {
        /// At which step, in words.
        message: String,
        /// Whether the plan will be that of a run without a break. If not, the message says why.
        is_exact: bool,
    },
}

/// How far a run has come.
pub struct Status<'a> {
    pub(super) executor: &'a Executor,
    pub(super) agents: usize,
    pub(super) arrived: usize,
}

impl Status<'_> {
    /// The steps planned so far.
    pub fn steps(&self) -> u64 {
        self.executor.steps()
    }

    /// How many agents there are.
    pub fn agents(&self) -> usize {
        self.agents
    }

    /// How many of them are on their goals, or have vanished there.
    pub fn arrived(&self) -> usize {
        self.arrived
    }

    /// An estimate of what the others have left to pay. It takes time in proportion to their number.
    pub fn remaining_cost(&self) -> f64 {
        let moves = |slot| f64::from(self.executor.progress(slot).remaining) / f64::from(CENTI_STRAIGHT);
        let under_way: f64 = self.executor.active().map(|slot| moves(slot).max(1.0)).sum();
        // Those that are still to enter are taken to be like them.
        under_way * (self.agents - self.arrived) as f64 / self.executor.active_count().max(1) as f64
    }
}
