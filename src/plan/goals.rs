//! The goals of a lifelong plan as they change, and the count of those that its moves reach.

use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::sync::{Mutex, PoisonError};

use serde::Serialize;
use tempfile::SpooledTempFile;

use super::recording::Recording;
use crate::world::{Agent, Move};
use crate::{Error, Instance, Point, Result};

/// A log goes to the temporary folder beyond so many bytes, and is written in pieces of so many.
const MEMORY_BYTES: usize = 1 << 20;

/// Goals are counted in periods, which double in length whenever there would be more than so many.
const MOST_PERIODS: u32 = 12;

/// An agent's goal from the end of a step on. Steps count from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NewGoal {
    pub(crate) step: u32,
    pub(crate) agent: Agent,
    pub(crate) goal: Point,
}

impl NewGoal {
    pub(crate) const BYTES: usize = 14;

    /// As `.gplan` stores it: the step and the agent as u32, and the point as three u16.
    pub(crate) fn to_bytes(self) -> [u8; Self::BYTES] {
        let ([a, b, c, d], [e, f, g, h]) = (self.step.to_le_bytes(), self.agent.0.to_le_bytes());
        let [x, y, z] = self.goal.map(|at| (at as u16).to_le_bytes());
        [a, b, c, d, e, f, g, h, x[0], x[1], y[0], y[1], z[0], z[1]]
    }

    pub(crate) fn from_bytes([a, b, c, d, e, f, g, h, point @ ..]: [u8; Self::BYTES]) -> Self {
        let goal = [0, 2, 4].map(|first| u16::from_le_bytes([point[first], point[first + 1]]).into());
        Self { step: u32::from_le_bytes([a, b, c, d]), agent: Agent(u32::from_le_bytes([e, f, g, h])), goal }
    }
}

/// The goals after the instance's own, in the order of their steps.
#[derive(Debug)]
pub(crate) struct GoalLog {
    /// The agents that begin with a goal are the first so many. The instance's goals of the others do not count.
    pub(crate) busy: usize,
    count: u64,
    earlier: Mutex<SpooledTempFile>,
    latest: Vec<u8>,
}

fn cannot_keep(cause: io::Error) -> Error {
    let error = Error::failure(format!("cannot keep the plan's goals: {cause}")).in_file(&std::env::temp_dir());
    error.with_hint("set TMPDIR to a folder that has room for a large plan")
}

impl GoalLog {
    pub(crate) fn new(busy: usize) -> Self {
        Self { busy, count: 0, earlier: Mutex::new(SpooledTempFile::new(MEMORY_BYTES)), latest: Vec::new() }
    }

    pub(crate) fn count(&self) -> u64 {
        self.count
    }

    pub(crate) fn push(&mut self, goal: NewGoal) -> Result<()> {
        self.latest.extend(goal.to_bytes());
        self.count += 1;
        if self.latest.len() >= MEMORY_BYTES {
            let file = self.earlier.get_mut().unwrap_or_else(PoisonError::into_inner);
            file.seek(SeekFrom::End(0)).and_then(|_| file.write_all(&self.latest)).map_err(cannot_keep)?;
            self.latest.clear();
        }
        Ok(())
    }

    /// Lets `work` go through the goals.
    pub(crate) fn read<T, E: From<Error>>(
        &self,
        work: impl FnOnce(&mut dyn Iterator<Item = Result<NewGoal>>) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut file = self.earlier.lock().unwrap_or_else(PoisonError::into_inner);
        file.rewind().map_err(cannot_keep)?;
        let (mut input, mut bytes) = (BufReader::new(&mut *file).chain(&self.latest[..]), [0; NewGoal::BYTES]);
        work(
            &mut (0..self.count)
                .map(|_| input.read_exact(&mut bytes).map(|()| NewGoal::from_bytes(bytes)).map_err(cannot_keep)),
        )
    }

    /// Counts the goals that a plan reaches. `visit` gets each step's moves, and the counter as that step and the new
    /// goals after it have left it.
    pub(crate) fn recount(
        &self,
        instance: &Instance,
        recording: &Recording,
        mut visit: impl FnMut(&[Move], &GoalCounter),
    ) -> Result<GoalCounter> {
        self.read(|goals| {
            let (mut counter, mut goals) = (GoalCounter::new(instance, self.busy), goals.peekable());
            recording.try_replay(|step, moves| {
                counter.step(moves);
                while let Some(new) = goals.next_if(|new| !new.as_ref().is_ok_and(|new| new.step as usize > step + 1)) {
                    counter.assign(new?);
                }
                visit(moves, &counter);
                Ok::<_, Error>(())
            })?;
            Ok(counter)
        })
    }
}

/// What a lifelong plan achieves.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Throughput {
    /// By all agents together.
    pub goals_reached: u64,
    /// Goals a step.
    pub throughput: f64,
    /// The most steps that any agent has had one goal, reached or not.
    pub longest_journey: u32,
    /// The goals in each period of the run. The last period may be shorter than the others.
    pub goals_by_period: Vec<u64>,
    /// The steps of a period.
    pub period_steps: u32,
    /// Goals a step in the periods of about the last quarter.
    pub late_throughput: f64,
}

/// After each step, an agent that stands on a goal that it has not yet reached reaches it.
pub(crate) struct GoalCounter {
    /// By agent.
    places: Vec<Point>,
    goals: Vec<Point>,
    /// The step after which it got that goal. None once it has reached it.
    since: Vec<Option<u32>>,
    steps: u32,
    reached: u64,
    longest_journey: u32,
    by_period: Vec<u64>,
    period_steps: u32,
}

impl GoalCounter {
    pub(crate) fn new(instance: &Instance, busy: usize) -> Self {
        let (places, goals) = instance.tasks().iter().map(|task| (task.start, task.goal)).unzip();
        let since = (0..instance.agents()).map(|agent| (agent < busy).then_some(0)).collect();
        Self { places, goals, since, steps: 0, reached: 0, longest_journey: 0, by_period: Vec::new(), period_steps: 1 }
    }

    /// Returns the agents that reach their goals, in rising order.
    pub(crate) fn step(&mut self, moves: &[Move]) -> Vec<Agent> {
        let (mut arrived, offsets) = (Vec::new(), std::array::from_fn::<_, 32, _>(|code| Move(code as u8).offset()));
        self.steps += 1;
        for (agent, ((place, goal), step)) in self.places.iter_mut().zip(&self.goals).zip(moves).enumerate() {
            *place = [0, 1, 2].map(|axis| place[axis].wrapping_add_signed(offsets[step.index() % 32][axis]));
            if place == goal
                && let Some(since) = self.since[agent].take()
            {
                self.longest_journey = self.longest_journey.max(self.steps - since);
                arrived.push(Agent::new(agent));
            }
        }
        self.reached += arrived.len() as u64;
        if self.steps > MOST_PERIODS * self.period_steps {
            self.by_period = self.by_period.chunks(2).map(|pair| pair.iter().sum()).collect();
            self.period_steps *= 2;
        }
        let period = ((self.steps - 1) / self.period_steps) as usize;
        self.by_period.resize(period + 1, 0);
        self.by_period[period] += arrived.len() as u64;
        arrived
    }

    pub(crate) fn assign(&mut self, NewGoal { agent, goal, .. }: NewGoal) {
        (self.goals[agent], self.since[agent]) = (goal, Some(self.steps));
    }

    pub(crate) fn steps(&self) -> usize {
        self.steps as usize
    }

    pub(crate) fn reached(&self) -> u64 {
        self.reached
    }

    /// By agent, where it stands.
    pub(crate) fn places(&self) -> &[Point] {
        &self.places
    }

    /// By agent, its latest goal.
    pub(crate) fn goals(&self) -> &[Point] {
        &self.goals
    }

    /// How many agents have no goal left to reach.
    pub(super) fn idle(&self) -> usize {
        self.since.iter().filter(|since| since.is_none()).count()
    }

    pub(super) fn throughput(&self) -> Throughput {
        let longest_journey =
            self.since.iter().flatten().map(|since| self.steps - since).fold(self.longest_journey, u32::max);
        let first_late = self.by_period.len() * 3 / 4;
        let late_steps = self.steps - first_late as u32 * self.period_steps;
        Throughput {
            goals_reached: self.reached,
            throughput: self.reached as f64 / f64::from(self.steps.max(1)),
            longest_journey,
            goals_by_period: self.by_period.clone(),
            period_steps: self.period_steps,
            late_throughput: self.by_period[first_late..].iter().sum::<u64>() as f64 / f64::from(late_steps.max(1)),
        }
    }
}
