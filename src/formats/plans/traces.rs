//! A plan as a file gives it, before it meets its instance.

use crate::plan::{Journey, Jump, Recording};
use crate::world::{MAX_AGENTS, MAX_STEPS, Move};
use crate::{Point, Result};

/// The steps that any file may claim without spelling them out, and how many more for each of its bytes.
const FREE_STEPS: usize = 1 << 24;
const STEPS_A_BYTE: usize = 256;
/// The moves that any plan may have once its paths are padded to one length, and how many more for each position
/// that they hold.
const FREE_PADDED_MOVES: usize = 1 << 28;
const PADDED_MOVES_A_POSITION: usize = 1024;

/// The moves of a plan, and whatever else its file tells.
pub(super) struct Traces {
    pub(super) recording: Recording,
    /// In any order.
    pub(super) jumps: Vec<Jump>,
    /// Empty if the file holds only moves; so is `ends`.
    pub(super) starts: Vec<Point>,
    pub(super) ends: Vec<Point>,
    pub(super) stated: Stated,
}

/// What some formats say beside the moves.
#[derive(Default)]
pub(super) struct Stated {
    pub(super) goals: Vec<Point>,
    pub(super) map_file: Option<String>,
    pub(super) seed: Option<u64>,
    pub(super) soc_lower_bound: Option<f64>,
    pub(super) makespan_lower_bound: Option<usize>,
    pub(super) milliseconds: f64,
    pub(super) has_four_moves: bool,
    pub(super) may_be_upside_down: bool,
    /// Those that its paths have, in their order.
    pub(super) names: Vec<String>,
    pub(super) remarks: Vec<String>,
}

impl Traces {
    pub(super) fn of_moves(recording: Recording) -> Self {
        Self { recording, jumps: Vec::new(), starts: Vec::new(), ends: Vec::new(), stated: Stated::default() }
    }
}

/// The move between two positions of a file, which may lie below 0; a wait and a jump if there is none.
pub(super) fn move_or_jump(from: Point, jump: Jump, jumps: &mut Vec<Jump>) -> Move {
    // Flipping the sign bit puts signed coordinates in unsigned order, so that -1 lies beside 0.
    let lifted = |point: Point| point.map(|coordinate| coordinate ^ 1 << 31);
    Move::between(lifted(from), lifted(jump.to)).unwrap_or_else(|| {
        jumps.push(jump);
        Move::WAIT
    })
}

/// One agent's part of a file that goes agent by agent.
#[derive(Default)]
pub(super) struct AgentTrace {
    /// If the file has one beside the agent's number.
    pub(super) name: Option<String>,
    /// The time of its first position.
    pub(super) entered: u32,
    moves: Vec<Move>,
    /// The first and the latest position.
    places: Option<(Point, Point)>,
    /// With 0 for the agent, whose number may not be known yet.
    jumps: Vec<Jump>,
}

/// Bounds the steps that a file may claim without spelling them out.
#[derive(Default)]
pub(super) struct Allowance {
    claimed: usize,
}

impl Allowance {
    pub(super) fn claim(&mut self, steps: usize, bytes_read: usize) -> Result<(), String> {
        self.claimed += steps;
        if self.claimed > FREE_STEPS + STEPS_A_BYTE * bytes_read {
            Err(format!("{steps} steps at once are too many"))
        } else {
            Ok(())
        }
    }
}

impl AgentTrace {
    pub(super) fn of_moves(moves: Vec<Move>) -> Self {
        Self { moves, ..Self::default() }
    }

    /// The time of the next position.
    pub(super) fn next_time(&self) -> usize {
        self.places.map_or(0, |_| self.entered as usize + self.moves.len() + 1)
    }

    pub(super) fn visit(&mut self, to: Point) {
        let time = self.next_time() as u32;
        match &mut self.places {
            None => self.places = Some((to, to)),
            Some((_, latest)) => {
                self.moves.push(move_or_jump(*latest, Jump { time, agent: 0, to }, &mut self.jumps));
                *latest = to;
            }
        }
    }

    /// As the journey of an agent that should begin at `start`. Where it does not, or jumps, that is added to `jumps`.
    pub(super) fn into_journey(self, agent: u32, start: Point, jumps: &mut Vec<Jump>) -> Journey {
        let wrong_start =
            self.places.filter(|&(first, _)| first != start).map(|(to, _)| Jump { time: self.entered, agent, to });
        jumps.extend(self.jumps.iter().map(|&jump| Jump { agent, ..jump }).chain(wrong_start));
        Journey::new(Some(self.entered), self.moves)
    }

    /// A position with its time. The agent waits through any times that are left out.
    pub(super) fn visit_at(
        &mut self,
        time: u32,
        to: Point,
        allowance: &mut Allowance,
        bytes_read: usize,
    ) -> Result<(), String> {
        let expected = self.next_time();
        match (time as usize).checked_sub(expected) {
            Some(0) => {}
            Some(_) if time as usize > MAX_STEPS => {
                return Err(format!("t = {time} is beyond the {MAX_STEPS} steps of a plan"));
            }
            Some(_) if expected == 0 => self.entered = time,
            Some(gap) => {
                allowance.claim(gap, bytes_read)?;
                self.moves.resize(self.moves.len() + gap, Move::WAIT);
            }
            None => return Err(format!("t = {time} comes after t = {}; an agent's times must rise", expected - 1)),
        }
        self.visit(to);
        Ok(())
    }
}

/// Joins paths into steps. An agent whose path has ended waits.
pub(super) fn join(paths: &[AgentTrace], file: &std::path::Path) -> Result<Traces> {
    let refuse = |cause: String| Err(crate::Error::input(cause).in_file(file));
    let steps = paths.iter().map(|path| path.moves.len()).max().unwrap_or(0);
    let spelled: usize = paths.iter().map(|path| path.moves.len() + 1).sum();
    if !(1..=MAX_AGENTS).contains(&paths.len()) {
        return refuse(format!("the file holds {} paths", paths.len()));
    }
    if steps > MAX_STEPS || steps * paths.len() > FREE_PADDED_MOVES + PADDED_MOVES_A_POSITION * spelled {
        return refuse(format!("a path of {steps} steps is too long beside {} others", paths.len() - 1));
    }
    let mut traces = Traces::of_moves(Recording::new(paths.len()));
    // Several steps at once, so that each path's cache line is fetched once for all of them.
    const BATCH: usize = 32;
    let mut batch = vec![Move::WAIT; BATCH.min(steps) * paths.len()];
    for first in (0..steps).step_by(BATCH) {
        batch.fill(Move::WAIT);
        for (agent, path) in paths.iter().enumerate() {
            let moves = path.moves.get(first..).unwrap_or_default();
            batch[agent..].iter_mut().step_by(paths.len()).zip(moves).for_each(|(slot, &step)| *slot = step);
        }
        batch.chunks(paths.len()).take(steps - first).try_for_each(|step| traces.recording.push(step))?;
    }
    for (agent, path) in (0..).zip(paths) {
        traces.jumps.extend(path.jumps.iter().map(|&jump| Jump { agent, ..jump }));
    }
    traces.stated.names = paths.iter().filter_map(|path| path.name.clone()).collect();
    (traces.starts, traces.ends) = paths.iter().filter_map(|path| path.places).unzip();
    Ok(traces)
}
