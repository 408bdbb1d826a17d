//! The cost of whole runs on episodes that no round learns from.

use rayon::prelude::*;

use super::curriculum::{Curriculum, Episode};
use super::rollout::Rollout;
use crate::Result;
use crate::guidance::Mode;
use crate::network::cpu::Cpu;
use crate::network::weights::Weights;
use crate::support::random::mix;

/// Who orders the agents' moves.
#[derive(Clone, Copy)]
pub(super) enum Advisers {
    Pilot,
    /// The pilot and the whole network, with or without its transport branch and its gate.
    Scorer {
        flow: bool,
        is_gated: bool,
    },
}

/// The same episodes in every round and every run, each with its cost without guidance.
pub(super) struct Validation(Vec<(Episode, f64)>);

impl Validation {
    pub(super) fn new(curriculum: &Curriculum, weights: &Weights, episodes: u32) -> Result<Self> {
        let episode = |index: u32| {
            let episode = curriculum.draw(mix(u64::MAX - u64::from(index)))?;
            let cost =
                Rollout::new(episode.clone(), weights, false).finish(|rollout| rollout.renew_prices(Mode::Off))?;
            Ok((episode, cost))
        };
        (0..episodes).into_par_iter().with_max_len(1).map(episode).collect::<Result<_>>().map(Self)
    }

    /// The geometric mean of the costs over those without guidance.
    pub(super) fn cost_ratio(&self, weights: &Weights, advisers: Advisers) -> Result<f64> {
        let episode = |(episode, unguided): &(Episode, f64)| {
            let (mut rollout, mut network) = (Rollout::new(episode.clone(), weights, false), None);
            if let Advisers::Scorer { flow, is_gated } = advisers {
                (rollout.policy.flow, network) = (flow, Some(Cpu::new(weights)));
                if is_gated {
                    rollout.policy.threshold = weights.threshold;
                }
            }
            Ok((rollout.finish(|rollout| rollout.advise(network.as_mut()))? / unguided).ln())
        };
        let logs: Vec<f64> = self.0.par_iter().with_max_len(1).map(episode).collect::<Result<_>>()?;
        Ok((logs.iter().sum::<f64>() / logs.len() as f64).exp())
    }
}
