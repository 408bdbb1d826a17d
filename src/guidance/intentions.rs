//! The snapshot that shows the population to the network, with what each agent is about to do.

use rayon::prelude::*;

use super::agent_map::AgentView;
use super::counters::AgentCounters;
use super::features::{Description, Feature};
use super::fixed::{byte, squash};
use super::pilot_pass::{PilotPass, Ranked};
use crate::network::snapshot::{Intention, IntentionRow, Snapshot};
use crate::pibt::{Executor, Slot};
use crate::world::{Move, Offset};

/// The moves of an itinerary, after its first, that others are shown the sum of.
const ONWARD_MOVES: usize = 3;

fn set_vector(row: &mut IntentionRow, first: Intention, vector: Offset) {
    (0..3).for_each(|axis| row[first as usize + axis] = byte(vector[axis]));
}

fn set_choices(row: &mut IntentionRow, [first, second]: [Move; 2]) {
    set_vector(row, Intention::FirstChoice, first.offset().map(|cells| 32 * cells));
    set_vector(row, Intention::SecondChoice, second.offset().map(|cells| 32 * cells));
}

/// Of an agent that follows its itinerary, or else its default order.
fn unranked(view: &AgentView, itinerary: &[Move]) -> IntentionRow {
    let mut row = IntentionRow::default();
    set_choices(&mut row, [itinerary.first().copied().unwrap_or(view.intent), Move::WAIT]);
    let onward = itinerary.iter().skip(1).take(ONWARD_MOVES);
    let onward = onward.fold([0; 3], |sum: Offset, step| [0, 1, 2].map(|axis| sum[axis] + 16 * step.offset()[axis]));
    set_vector(&mut row, Intention::Onward, onward);
    row[Intention::Stalled as usize] = byte(2 * squash(view.stalled, 3));
    row[Intention::Rested as usize] = byte(2 * squash(view.rested, 20));
    row[Intention::Rank as usize] = byte(i32::from(view.rank) / 4 - 32);
    row[Intention::Nearness as usize] = byte(view.nearness());
    row
}

/// Adds what the pilot has found.
fn add_ranking(row: &mut IntentionRow, ranked: &Ranked) {
    set_choices(row, ranked.choices);
    row[Intention::Yielding as usize] = byte((16.0 * ranked.margin) as i32).min(64);
    row[Intention::Toll as usize] = ranked.features[Feature::Toll as usize];
    row[Intention::Pushes as usize] = ranked.features[Feature::Occupied as usize];
}

/// 2t/T − 1, at most 1.
pub(super) fn time_feature(executor: &Executor, horizon: Option<u32>) -> f32 {
    let horizon = horizon.unwrap_or(executor.instance().grid().size().iter().sum());
    (2.0 * executor.time() as f32 / horizon as f32 - 1.0).min(1.0)
}

/// Overwrites a snapshot with the whole population and the pilot pass's targets. `horizon` is T of the time feature.
pub(crate) fn fill_snapshot(
    executor: &Executor,
    pilot_pass: &PilotPass,
    horizon: Option<u32>,
    snapshot: &mut Snapshot,
) {
    fn fill<T: Send>(column: &mut Vec<T>, agents: usize, value: impl Fn(Slot) -> T + Send + Sync) {
        (0..agents).into_par_iter().with_min_len(1 << 13).map(Slot::new).map(value).collect_into_vec(column);
    }
    let Some((agent_map, forecast)) = pilot_pass.shown() else { return };
    let (agents, saturated) = (executor.present_count(), |count: u32| count.min(u16::MAX.into()) as u16);
    snapshot.size = executor.instance().grid().size();
    snapshot.time = time_feature(executor, horizon);
    for axis in 0..3 {
        fill(&mut snapshot.position[axis], agents, |slot| executor.position(slot)[axis] as u16);
        fill(&mut snapshot.goal[axis], agents, |slot| executor.goal(slot).point[axis] as u16);
    }
    fill(&mut snapshot.last_move, agents, |slot| executor.last_move(slot));
    fill(&mut snapshot.delay, agents, |slot| saturated(executor.progress(slot).delay / 100));
    fill(&mut snapshot.waits, agents, |slot| executor.progress(slot).waits);
    fill(&mut snapshot.intentions, agents, |slot| unranked(&agent_map.views[slot], forecast.of(slot).moves()));
    snapshot.clear_targets();
    pilot_pass.ranked().for_each(|ranked| add_ranking(&mut snapshot.intentions[ranked.slot], ranked));
    pilot_pass.targets.iter().for_each(|target| add_candidates(snapshot, target));
}

/// Makes an agent the snapshot's next target.
pub(crate) fn add_candidates(snapshot: &mut Snapshot, target: &Description) {
    snapshot.targets.push(target.slot.0);
    snapshot.candidate_moves.extend(&target.candidates.moves[..target.rows().len()]);
    snapshot.candidate_keys.extend(&target.candidates.keys[..target.rows().len()]);
    snapshot.candidate_features.extend(target.rows());
    snapshot.candidate_ends.push(snapshot.candidate_moves.len() as u32);
}
