//! Refinement by running PIBT again, on fields that steer around traffic.

use std::sync::Arc;

use super::complete::{Outcome, complete};
use super::settings::{Mechanism, Settings};
use super::tail::{Tail, arrivals};
use super::watch::Watch;
use crate::Result;
use crate::control::Stop;
use crate::distance::Distances;
use crate::pibt::{self, Executor};
use crate::plan::Recording;

/// A whole run on other fields. None if it does not finish within `steps`, or without a search over everyone.
pub(super) fn run_on(
    fields: Distances,
    (pibt, settings): (&pibt::Settings, &Settings),
    steps: usize,
    memory: usize,
    stop: &Stop,
    seed: u64,
) -> Result<Option<Tail>> {
    let mut settings = settings.clone();
    settings.without.extend([Mechanism::GlobalSearch, Mechanism::Polish]);
    let (fields, mut watch) = (Arc::new(fields), Watch::new(&settings, seed));
    let (mut executor, mut moves) = (Executor::new(fields.clone(), pibt.clone(), seed), Vec::new());
    let mut recording = Recording::new(fields.instance().agents());
    while executor.active_count() > 0 {
        if recording.steps() >= steps || stop.is_due() {
            return Ok(None);
        }
        watch.step(&mut executor);
        executor.last_moves(&mut moves);
        recording.push(&moves)?;
        if watch.has_handed_over()
            && complete(&mut executor, &mut recording, &mut watch, memory as u64, stop)? != Outcome::Solved
        {
            return Ok(None);
        }
    }
    Ok(Some(Tail::read(&fields, &recording, 0, &arrivals(&recording)?, &[])?.1))
}
