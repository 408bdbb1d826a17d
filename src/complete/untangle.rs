//! Completion for a caller that takes one step at a time, where no step can be taken back.

use super::local::{EXCHANGE_RADII, LocalEffort, exchange_tangles, search_surroundings};
use super::script::Script;
use super::settings::Mechanism;
use super::watch::StallWatch;
use crate::pibt::Executor;
use crate::support::stop::Stop;

/// Plays the local searches of completion whenever the watch hands over.
#[derive(Default)]
pub(crate) struct Untangler {
    script: Script,
    /// Whether they have found nothing for the agents that are left.
    pub(crate) has_failed: bool,
}

impl Untangler {
    /// Makes one step. A search may take so many bytes.
    pub(crate) fn step(&mut self, executor: &mut Executor, watch: &mut StallWatch, memory: u64) {
        executor.prepare_step();
        if watch.has_handed_over() {
            let (memory, stop, mut random) = (memory as usize, Stop::default(), watch.random());
            let tries = u64::from(watch.settings().local_tries);
            let [may_exchange, may_search] =
                [Mechanism::Exchange, Mechanism::LocalSearch].map(|mechanism| watch.settings().uses(mechanism));
            let mut solve = |radius: u32| {
                let tries = tries * u64::from(radius.min(EXCHANGE_RADII[0]));
                let effort = LocalEffort { tries, tries_if_closed: tries, may_exchange: false, may_tighten: true };
                let exchanged = may_exchange.then(|| exchange_tangles(executor, radius, memory, &stop).0);
                let search = || search_surroundings(executor, radius, effort, memory, &stop, &mut random).ok();
                let searched = || may_search.then(search).flatten();
                exchanged.filter(|all| !all.is_empty()).or_else(searched).filter(|all| !all.is_empty())
            };
            let solutions = [4].into_iter().chain(EXCHANGE_RADII).find_map(&mut solve);
            self.has_failed = solutions.is_none();
            self.script = Script::new(executor, solutions.unwrap_or_default());
            watch.begin_again();
        }
        if !self.script.step(executor) {
            watch.step(executor);
        }
    }
}
