//! The rules, written for reading: positions in hash maps, one step after another.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use super::zones::ZoneCheck;
use super::{Jump, displacement};
use crate::plan::report::Tally;
use crate::plan::{AuditReport, Journeys, Recording, Violations};
use crate::{ABSENT, Instance, Moves, Point, Result, Task};

/// How many violations are put into words.
const DESCRIBED: usize = 10;

/// Signed, as a faulty plan can leave the map on any side.
type Place = [i64; 3];

struct Inspector<'a> {
    instance: &'a Instance,
    zones: ZoneCheck<'a>,
    violations: Violations,
    described: Vec<String>,
    tally: Tally,
    arrivals: Vec<u32>,
}

fn place(point: Point) -> Place {
    point.map(|coordinate| i64::from(coordinate as i32))
}

fn point(place: Place) -> Point {
    place.map(|coordinate| i32::try_from(coordinate).unwrap_or(-1) as u32)
}

pub(super) fn inspect(instance: &Instance, recording: &Recording, jumps: &[Jump]) -> Result<AuditReport> {
    let (mut inspector, mut jumps) = (Inspector::new(instance), jumps.iter().peekable());
    let mut places: Vec<Place> = instance.tasks().iter().map(|task| place(task.start)).collect();
    while let Some(&jump) = jumps.next_if(|jump| jump.time == 0) {
        inspector.count_wrong_start(jump);
        places[jump.agent as usize] = place(jump.to);
    }
    inspector.check_places(0, places.iter().copied().enumerate());
    recording.replay(|step, moves| {
        let moved = |(from, code): (&Place, u8)| [0, 1, 2].map(|axis| from[axis] + i64::from(displacement(code)[axis]));
        let mut next: Vec<Place> = places.iter().zip(moves.iter().map(|step| step.0)).map(moved).collect();
        while let Some(jump) = jumps.next_if(|jump| jump.time as usize == step + 1) {
            next[jump.agent as usize] = place(jump.to);
        }
        inspector.check_moves(step + 1, places.iter().copied().zip(next.iter().copied()).enumerate());
        inspector.check_places(step + 1, next.iter().copied().enumerate());
        places = next;
    })?;
    Ok(inspector.report(recording.steps(), places.into_iter().map(point).collect()))
}

/// The audit of a plan in which agents come and go. The jumps are in rising order.
pub(crate) fn audit_journeys(instance: &Instance, journeys: &Journeys, jumps: &[Jump]) -> AuditReport {
    let (mut inspector, mut ends, mut before) = (Inspector::new(instance), vec![ABSENT; instance.agents()], 0);
    let closings = instance.zones().iter().filter_map(|zone| Some(zone.closed?[0]));
    let wanted = BTreeSet::from_iter(closings.chain(jumps.iter().map(|jump| jump.time)));
    journeys.replay(
        instance,
        |time| wanted.range(time + 1..).next().copied(),
        |time, present| {
            let (mut moves, skipped) = (Vec::new(), (time - std::mem::replace(&mut before, time)).saturating_sub(1));
            for seen in present.iter_mut() {
                let (agent, from) = (seen.agent, ends[seen.agent]);
                let jump = jumps
                    .binary_search_by_key(&(time, agent as u32), |jump| (jump.time, jump.agent))
                    .map(|at| jumps[at]);
                seen.place = jump.map_or(seen.place, |jump| jump.to);
                ends[agent] = seen.place;
                if seen.step.is_some() {
                    inspector.tally.waits_off_goal +=
                        u64::from(skipped) * u64::from(from != instance.tasks()[agent].goal);
                    moves.push((agent, (place(from), place(seen.place))));
                } else {
                    jump.into_iter().for_each(|jump| inspector.count_wrong_start(jump));
                    inspector.check_entry(agent, time);
                }
            }
            inspector.check_moves(time as usize, moves.into_iter());
            inspector.check_places(time as usize, present.iter().map(|seen| (seen.agent, place(seen.place))));
        },
    );
    for (agent, journey) in journeys.each.iter().enumerate() {
        let waited = journey.entered.unwrap_or(journeys.steps).saturating_sub(instance.departure(agent));
        inspector.tally.waits_off_goal += u64::from(waited);
    }
    inspector.report(journeys.steps as usize, ends)
}

impl<'a> Inspector<'a> {
    fn new(instance: &'a Instance) -> Self {
        let (violations, described, tally) = Default::default();
        Self {
            instance,
            zones: ZoneCheck::new(instance),
            violations,
            described,
            tally,
            arrivals: vec![0; instance.agents()],
        }
    }

    /// An agent that stays on a goal which a zone will close has not arrived for good.
    fn report(self, steps: usize, ends: Vec<Point>) -> AuditReport {
        let Self { instance, zones, violations, described, tally, arrivals } = self;
        let must_leave = |(task, &end): (&Task, &Point)| {
            end == task.goal && !instance.vanishes() && zones.closes_later(end, steps as u32)
        };
        let evicted = instance.tasks().iter().zip(&ends).map(must_leave).filter(|&is| is).count();
        let (report, valid) = (AuditReport::new(instance, steps, tally, ends, &arrivals), violations.total() == 0);
        let (solved, at_goal) = (report.solved && valid && evicted == 0, report.at_goal - evicted);
        AuditReport { solved, at_goal, valid, violations, first_violations: described, ..report }
    }

    fn count_wrong_start(&mut self, Jump { time, agent, to }: Jump) {
        let start = place(self.instance.tasks()[agent as usize].start);
        self.violations.wrong_start += 1;
        self.describe(time as usize, |show| {
            format!("agent {agent} begins at {} and not {}", show(place(to)), show(start))
        });
    }

    /// Without departures, all agents must be there from the start.
    fn check_entry(&mut self, agent: usize, time: u32) {
        let departure = self.instance.departure(agent);
        self.arrivals[agent] = time;
        if time < departure || time > 0 && !self.instance.has_departures() {
            self.violations.wrong_entry += 1;
            self.describe(time as usize, |_| format!("agent {agent} enters, but departs at {departure}"));
        }
    }

    fn describe(&mut self, time: usize, words: impl FnOnce(&dyn Fn(Place) -> String) -> String) {
        if self.described.len() < DESCRIBED {
            let show = |place: Place| self.instance.grid().show(point(place));
            self.described.push(format!("step {time}: {}", words(&show)));
        }
    }

    fn is_free(&self, place: Place) -> bool {
        self.instance.grid().is_free(point(place))
    }

    fn check_places(&mut self, time: usize, places: impl ExactSizeIterator<Item = (usize, Place)>) {
        let mut holders = FxHashMap::with_capacity_and_hasher(places.len(), Default::default());
        for (agent, place) in places {
            if let Some(zone) = self.zones.closed(point(place), time as u32) {
                self.violations.closed_zone += 1;
                self.describe(time, |show| format!("agent {agent} is at {} while zone {zone} is closed", show(place)));
            }
            if let Some(other) = holders.insert(place, agent) {
                self.violations.vertex += 1;
                self.describe(time, |show| format!("agents {other} and {agent} are both at {}", show(place)));
            }
        }
    }

    fn check_moves(&mut self, time: usize, moves: impl Iterator<Item = (usize, (Place, Place))>) {
        let model = self.instance.moves();
        let (mut edges, mut midpoints) = (FxHashMap::default(), FxHashMap::default());
        let mut diagonals = FxHashSet::default();
        for (agent, (from, to)) in moves {
            // 1. Count the wait or the move.
            let goal = place(self.instance.tasks()[agent].goal);
            if from == to {
                self.tally.waits_off_goal += u64::from(from != goal);
                continue;
            }
            let axes = (0..3).filter(|&axis| from[axis] != to[axis]).count();
            self.tally.moves[axes - 1] += 1;
            if to == goal {
                self.arrivals[agent] = time as u32;
            }

            // 2. The rules of every model: one step at a time, onto a free cell, not against a zone, and no exchange.
            let too_far = (0..3).any(|axis| (from[axis] - to[axis]).abs() > 1) || model == Moves::Straight && axes > 1;
            if too_far {
                self.violations.long_jump += 1;
                self.describe(time, |show| format!("agent {agent} jumps from {} to {}", show(from), show(to)));
            }
            if !self.is_free(to) {
                let what =
                    if self.instance.grid().contains(point(to)) { "enters an obstacle" } else { "is off the map" };
                self.violations.obstacle += 1;
                self.describe(time, |show| format!("agent {agent} {what} at {}", show(to)));
            }
            if let Some(zone) = self.zones.against(point(from), point(to)) {
                self.violations.wrong_way += 1;
                self.describe(time, |show| {
                    format!("agent {agent} goes against the one-way zone {zone} to {}", show(to))
                });
            }
            edges.insert((from, to), agent);
            if let Some(&other) = edges.get(&(to, from)) {
                self.violations.reverse_edge += 1;
                self.describe(time, |show| {
                    format!("agents {other} and {agent} exchange {} and {}", show(to), show(from))
                });
            }

            // 3. The rules of strict diagonals: a free bounding box, and no shared midpoint.
            if model != Moves::StrictDiagonal || axes == 1 || too_far {
                continue;
            }
            let corners = (0..8).map(|ends| [0, 1, 2].map(|axis| [from, to][ends >> axis & 1][axis]));
            if let Some(corner) = corners.filter(|&at| at != from && at != to).find(|&at| !self.is_free(at)) {
                self.violations.corner_cut += 1;
                self.describe(time, |show| format!("agent {agent} cuts the corner of {}", show(corner)));
            }
            // Two moves along one diagonal are already counted as an exchange or a shared cell.
            if diagonals.insert((from.min(to), from.max(to)))
                && let Some(other) = midpoints.insert([0, 1, 2].map(|axis| from[axis] + to[axis]), agent)
            {
                self.violations.diagonal_crossing += 1;
                self.describe(time, |show| format!("agents {other} and {agent} cross on the way to {}", show(to)));
            }
        }
    }
}
