//! What a drawing needs from a plan: some agents at some times, and counts over all of them.

use super::terrain::Bins;
use super::{Heat, Omissions};
use crate::formats::StoredPlan;
use crate::plan::{Journeys, Sighting};
use crate::support::random::{Random, mix};
use crate::world::Move;
use crate::{Point, Result};

const FLAT_HEAT_BINS: usize = 2 << 20;
const SOLID_HEAT_BINS: usize = 200_000;
/// So that a single wait does not glow like a jam.
const LEAST_PEAK: u32 = 8;
/// The peak is the count at this rank, in thousandths: a few hot spots would leave all else dark.
const PEAK_RANK: usize = 995;

/// The place of an agent that is not on the map. No side of a map is so long.
const NOWHERE: [u16; 3] = [u16::MAX; 3];

pub(super) struct PlanSample {
    /// In rising order; so are the times.
    pub(super) agents: Vec<u32>,
    pub(super) times: Vec<u32>,
    /// For each time, the place of each agent.
    pub(super) places: Vec<[u16; 3]>,
    /// For each time, how many of all agents are on their goals; or in a lifelong plan, how many goals have been reached.
    pub(super) on_goal: Vec<u32>,
    /// In a lifelong plan, each agent's goal wherever it is another than in the frame before: the agent's place among
    /// `agents`, the frame, and the point.
    pub(super) later_goals: Vec<[u32; 5]>,
    /// For each agent, the time of its last move. Where agents come and go, it is 2³² − 1 for one that never arrives.
    pub(super) last_moves: Vec<u32>,
    pub(super) heat_bins: Bins,
    /// For each bin, the waits off a goal and the moves into it, of all agents and steps.
    counts: Vec<[u32; 2]>,
}

/// At most `frames` times from 0 to `steps`, with both ends, and equally far apart but for the last.
pub(super) fn spread_times(steps: usize, frames: usize) -> Vec<u32> {
    let stride = steps.div_ceil(frames.max(2) - 1).max(1);
    (0..steps).step_by(stride).chain([steps]).map(|time| time as u32).collect()
}

/// One agent at random from each of `count` equal ranges: a regular stride could fall in step with the file's order.
fn choose_agents(population: usize, count: usize) -> Vec<u32> {
    let (count, mut random) = (count.clamp(1, population), Random::new(mix(population as u64)));
    let boundary = |range: usize| range * population / count;
    (0..count).map(|range| (boundary(range) + random.below(boundary(range + 1) - boundary(range))) as u32).collect()
}

impl PlanSample {
    pub(super) fn take(plan: &StoredPlan, agents: usize, times: Vec<u32>) -> Result<Self> {
        let grid = plan.loaded.instance.grid();
        let heat_bins = Bins::at_most(if grid.is_3d() { SOLID_HEAT_BINS } else { FLAT_HEAT_BINS }, grid);
        Self::with_bins(plan, agents, times, heat_bins)
    }

    pub(super) fn with_bins(plan: &StoredPlan, agents: usize, times: Vec<u32>, heat_bins: Bins) -> Result<Self> {
        let (grid, tasks) = (plan.loaded.instance.grid(), plan.loaded.instance.tasks());
        let agents = choose_agents(tasks.len(), agents);
        // Each axis's part of a bin's index, to spare a division for every move.
        let parts = [0, 1, 2].map(|axis| {
            let unit = heat_bins.index([0, 1, 2].map(|other| u32::from(other == axis)));
            (0..grid.size()[axis]).map(|coordinate| (coordinate / heat_bins.scale) as usize * unit).collect::<Vec<_>>()
        });
        let bin =
            |[x, y, z]: Point| Some(parts[0].get(x as usize)? + parts[1].get(y as usize)? + parts[2].get(z as usize)?);
        let mut sample = Self {
            places: Vec::with_capacity(agents.len() * times.len()),
            on_goal: Vec::new(),
            later_goals: Vec::new(),
            last_moves: vec![0; agents.len()],
            counts: vec![[0; 2]; heat_bins.count()],
            agents,
            times,
            heat_bins,
        };
        // An agent that strays off the map is drawn at its edge.
        let inside =
            |place: Point| [0, 1, 2].map(|axis| (place[axis] as i32).clamp(0, grid.size()[axis] as i32 - 1) as u16);
        if let Some(journeys) = &plan.journeys {
            sample.follow(plan, journeys, bin, inside);
            return Ok(sample);
        }
        let mut places: Vec<Point> = tasks.iter().map(|task| task.start).collect();
        let mut jumps = plan.jumps.iter().peekable();
        let first_goals = Vec::from_iter(tasks.iter().map(|task| task.goal));
        let mut shown_goals = Vec::from_iter(sample.agents.iter().map(|&agent| first_goals[agent as usize]));
        let mut advance = |time: u32, moves: &[Move], goals: &[Point], reached: Option<u64>| {
            // 1. Move all agents, and count their moves and their waits off a goal into the heat.
            for ((place, goal), &step) in places.iter_mut().zip(goals).zip(moves) {
                if step != Move::WAIT || place != goal {
                    *place = step.apply(*place);
                    if let Some(bin) = bin(*place) {
                        let count = &mut sample.counts[bin][usize::from(step != Move::WAIT)];
                        *count = count.saturating_add(1);
                    }
                }
            }

            // 2. Note the sampled agents' last moves, and make the jumps of a faulty plan.
            for (&agent, last) in sample.agents.iter().zip(&mut sample.last_moves) {
                *last = if moves.get(agent as usize).is_some_and(|&step| step != Move::WAIT) { time } else { *last };
            }
            while let Some(jump) = jumps.next_if(|jump| jump.time == time) {
                places[jump.agent as usize] = jump.to;
            }

            // 3. At a sampled time, keep the places and the goals.
            if sample.times.get(sample.on_goal.len()) == Some(&time) {
                let frame = sample.on_goal.len() as u32;
                let on_goal = || places.iter().zip(goals).filter(|(place, goal)| place == goal).count() as u64;
                sample.on_goal.push(reached.unwrap_or_else(on_goal).try_into().unwrap_or(u32::MAX));
                for ((member, shown), &agent) in (0..).zip(&mut shown_goals).zip(&sample.agents) {
                    let goal @ [x, y, z] = goals[agent as usize];
                    sample
                        .later_goals
                        .extend((std::mem::replace(shown, goal) != goal).then_some([member, frame, x, y, z]));
                }
                sample.places.extend(sample.agents.iter().map(|&agent| inside(places[agent as usize])));
            }
        };
        advance(0, &[], &first_goals, plan.goals.as_ref().map(|_| 0));
        match &plan.goals {
            None => plan.recording.replay(|step, moves| advance(step as u32 + 1, moves, &first_goals, None))?,
            Some(log) => drop(log.recount(&plan.loaded.instance, &plan.recording, |moves, counter| {
                advance(counter.steps() as u32, moves, counter.goals(), Some(counter.reached()));
            })?),
        }
        sample.later_goals.sort_unstable();
        Ok(sample)
    }

    /// Takes the sample from agents that come and go. Those that have vanished count as being on their goals.
    fn follow(
        &mut self,
        plan: &StoredPlan,
        journeys: &Journeys,
        bin: impl Fn(Point) -> Option<usize>,
        inside: impl Fn(Point) -> [u16; 3],
    ) {
        let (instance, tasks) = (&plan.loaded.instance, plan.loaded.instance.tasks());
        let Self { agents, times, places, on_goal, last_moves, counts, .. } = self;
        let next_frame = |time: u32| times.get(times.partition_point(|&frame| frame <= time)).copied();
        let mut entered = 0;
        journeys.replay(instance, next_frame, |time, present| {
            for Sighting { agent, step, place } in present.iter_mut() {
                let jump = plan.jumps.binary_search_by_key(&(time, *agent as u32), |jump| (jump.time, jump.agent));
                *place = jump.map_or(*place, |at| plan.jumps[at].to);
                entered += u32::from(step.is_none());
                if let Some((step, bin)) =
                    step.filter(|&step| step != Move::WAIT || *place != tasks[*agent].goal).zip(bin(*place))
                {
                    let count = &mut counts[bin][usize::from(step != Move::WAIT)];
                    *count = count.saturating_add(1);
                }
            }
            if times.get(on_goal.len()) == Some(&time) {
                on_goal
                    .push(entered - present.iter().filter(|seen| seen.place != tasks[seen.agent].goal).count() as u32);
                let first = places.len();
                places.resize(first + agents.len(), NOWHERE);
                for seen in present {
                    agents
                        .binary_search(&(seen.agent as u32))
                        .into_iter()
                        .for_each(|member| places[first + member] = inside(seen.place));
                }
            }
        });
        for (last, &agent) in last_moves.iter_mut().zip(agents.iter()) {
            let (journey, task) = (&journeys.each[agent as usize], tasks[agent as usize]);
            *last = journey.end_time().filter(|_| journey.end(task.start) == task.goal).unwrap_or(u32::MAX);
        }
    }

    /// A sampled agent's goal at a frame, if that is no longer its first.
    pub(super) fn later_goal(&self, member: usize, frame: f32) -> Option<Point> {
        let end = self.later_goals.partition_point(|&[whose, from, ..]| (whose, from) <= (member as u32, frame as u32));
        self.later_goals[..end].last().filter(|[whose, ..]| *whose as usize == member).map(|&[_, _, goal @ ..]| goal)
    }

    /// Where a sampled agent is at a frame, or between two. None if it is not on the map.
    pub(super) fn place(&self, member: usize, frame: f32) -> Option<[f32; 3]> {
        let last = self.times.len() - 1;
        let at = |frame: usize| {
            Some(self.places[frame.min(last) * self.agents.len() + member]).filter(|&place| place != NOWHERE)
        };
        let from = at(frame as usize)?;
        let [from, to] = [from, at(frame as usize + 1).unwrap_or(from)].map(|place| place.map(f32::from));
        Some([0, 1, 2].map(|axis| from[axis] + (to[axis] - from[axis]) * frame.fract()))
    }

    /// By bin.
    pub(super) fn counts(&self, kind: Heat) -> impl Iterator<Item = u32> + Clone {
        self.counts.iter().map(move |counts| counts[usize::from(kind == Heat::Traffic)])
    }

    /// Each bin's heat from 0 to 255, as the square root of its share of a peak count; and that count.
    pub(super) fn heat(&self, kind: Heat) -> (Vec<u8>, u32) {
        let counts = self.counts(kind);
        let mut warm: Vec<u32> = counts.clone().filter(|&count| count > 0).collect();
        let rank = warm.len() * PEAK_RANK / 1000;
        let peak = if warm.is_empty() { 0 } else { *warm.select_nth_unstable(rank).1 }.max(LEAST_PEAK);
        (counts.map(|count| ((count as f32 / peak as f32).sqrt() * 255.0).ceil() as u8).collect(), peak)
    }

    pub(super) fn omissions(&self, population: usize) -> Omissions {
        let (shown, stride) = (self.agents.len(), self.times.windows(2).next().map_or(1, |pair| pair[1] - pair[0]));
        let agents = (shown < population).then(|| format!("{shown} of {population} agents"));
        agents.into_iter().chain((stride > 1).then(|| format!("one step in {stride}"))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_keep_both_ends_and_distinct_agents() {
        assert_eq!(spread_times(0, 5), [0]);
        assert_eq!(spread_times(3, 5), [0, 1, 2, 3]);
        assert_eq!(spread_times(10, 5), [0, 3, 6, 9, 10]);
        assert_eq!(choose_agents(3, 9), [0, 1, 2]);
        let chosen = choose_agents(1000, 100);
        assert!(chosen.len() == 100 && chosen.is_sorted_by(|one, next| one < next));
        assert!((30..70).contains(&chosen.iter().filter(|&agent| agent % 2 == 0).count()));
    }
}
