//! The moves of a plan in which agents come and go. It takes memory only for the times at which an agent is on the map.

use std::io::{self, Read};

use super::blocks::damaged;
use super::recording::Recording;
use crate::world::{MAX_STEPS, Move};
use crate::{ABSENT, Instance, Point, Result};

/// One agent's part.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Journey {
    /// The first time at which it stands on its start. None if it never enters.
    pub(crate) entered: Option<u32>,
    /// From then on, up to its last that is no wait. It then stays, unless it vanishes on its goal.
    pub(crate) moves: Vec<Move>,
}

impl Journey {
    /// The time of its last move's end.
    pub(crate) fn end_time(&self) -> Option<u32> {
        Some(self.entered? + self.moves.len() as u32)
    }

    pub(crate) fn end(&self, start: Point) -> Point {
        self.entered.map_or(ABSENT, |_| self.moves.iter().fold(start, |point, step| step.apply(point)))
    }

    /// From moves that may end in waits.
    pub(crate) fn new(entered: Option<u32>, mut moves: Vec<Move>) -> Self {
        moves.truncate(moves.iter().rposition(|&step| step != Move::WAIT).map_or(0, |last| last + 1));
        Self { entered, moves }
    }

    /// Adds the move of the step that begins at a time.
    pub(crate) fn push(&mut self, time: u32, step: Move) {
        if let Some(entered) = self.entered.filter(|_| step != Move::WAIT) {
            self.moves.resize((time - entered) as usize, Move::WAIT);
            self.moves.push(step);
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Journeys {
    /// By agent.
    pub(crate) each: Vec<Journey>,
    /// The plan's length. No journey ends later.
    pub(crate) steps: u32,
}

/// An agent on the map at some time.
#[derive(Clone, Copy)]
pub(crate) struct Sighting {
    pub(crate) agent: usize,
    /// The move that has brought it there. None if it has just entered.
    pub(crate) step: Option<Move>,
    pub(crate) place: Point,
}

impl Journeys {
    /// With no step. The agents are on their starts, unless they have departures.
    pub(crate) fn before_the_start(instance: &Instance) -> Self {
        let journey = Journey { entered: (!instance.has_departures()).then_some(0), moves: Vec::new() };
        Self { each: vec![journey; instance.agents()], steps: 0 }
    }

    /// Of agents that all start at once.
    pub(crate) fn of(recording: &Recording) -> Result<Self> {
        let mut each = Vec::with_capacity(recording.agents());
        recording.replay_paths::<crate::Error>(|_, moves| {
            each.push(Journey { entered: Some(0), moves: moves.to_vec() });
            Ok(())
        })?;
        Ok(Self { each, steps: recording.steps() as u32 })
    }

    /// The reverse of [`Self::of`].
    pub(crate) fn to_recording(&self) -> Result<Recording> {
        let mut recording = Recording::new(self.each.len());
        for step in 0..self.steps as usize {
            let moves = self.each.iter().map(|journey| journey.moves.get(step).copied().unwrap_or(Move::WAIT));
            recording.push(&Vec::from_iter(moves))?;
        }
        Ok(recording)
    }

    /// Where an agent is at a time, given its place at the time before.
    pub(crate) fn place_at(&self, instance: &Instance, agent: usize, time: u32, before: Point) -> Point {
        let (Journey { entered, moves }, task) = (&self.each[agent], instance.tasks()[agent]);
        match entered.and_then(|entered| time.checked_sub(entered)) {
            None => ABSENT,
            Some(0) => task.start,
            Some(steps) => match moves.get(steps as usize - 1) {
                Some(step) => step.apply(before),
                None if instance.vanishes() && before == task.goal => ABSENT,
                None => before,
            },
        }
    }

    /// Calls `visit` with times in rising order, and the agents on the map then. It leaves out the times at which nobody enters,
    /// vanishes or has moves left, unless `wanted` names them; that gives the first wanted time after another.
    pub(crate) fn replay(
        &self,
        instance: &Instance,
        wanted: impl Fn(u32) -> Option<u32>,
        mut visit: impl FnMut(u32, &mut [Sighting]),
    ) {
        let mut coming =
            Vec::from_iter(self.each.iter().enumerate().filter_map(|(agent, journey)| Some((journey.entered?, agent))));
        coming.sort_unstable_by(|one, other| other.cmp(one));
        let (tasks, mut present, mut time) = (instance.tasks(), Vec::<Sighting>::new(), 0);
        loop {
            while let Some((_, agent)) = coming.pop_if(|&mut (entered, _)| entered == time) {
                present.push(Sighting { agent, step: None, place: tasks[agent].start });
            }
            visit(time, &mut present);
            if time == self.steps {
                return;
            }
            let mut is_busy = false;
            present.retain_mut(|Sighting { agent, step, place }| {
                let Journey { entered, moves } = &self.each[*agent];
                let next = moves.get((time - entered.unwrap_or(0)) as usize).copied();
                let vanishes = next.is_none() && instance.vanishes() && *place == tasks[*agent].goal;
                is_busy |= next.is_some() || vanishes;
                (*step, *place) = (next.or(Some(Move::WAIT)), next.map_or(*place, |step| step.apply(*place)));
                !vanishes
            });
            let later = [coming.last().map(|&(entered, _)| entered), wanted(time)];
            time = if is_busy { time + 1 } else { later.into_iter().flatten().fold(self.steps, u32::min) };
        }
    }

    /// For each agent its entry, or 2³² − 1, and the number of its moves, as u32; and then their codes.
    pub(crate) fn write(&self, bytes: &mut Vec<u8>) {
        for Journey { entered, moves } in &self.each {
            bytes.extend([entered.unwrap_or(u32::MAX), moves.len() as u32].map(u32::to_le_bytes).as_flattened());
            bytes.extend_from_slice(bytemuck::cast_slice(moves));
        }
    }

    pub(crate) fn read(input: &mut impl Read, agents: usize, steps: usize) -> io::Result<Self> {
        let mut each = Vec::new();
        for _ in 0..agents {
            let (mut header, mut codes) = ([[0; 4]; 2], Vec::new());
            input.read_exact(header.as_flattened_mut())?;
            let [entered, length] = header.map(u32::from_le_bytes);
            let entered = (entered != u32::MAX).then_some(entered);
            if steps > MAX_STEPS || entered.map_or(length > 0, |time| time as usize + length as usize > steps) {
                return Err(damaged("a journey does not fit the plan's steps"));
            }
            let read = input.by_ref().take(length.into()).read_to_end(&mut codes)?;
            if read < length as usize || codes.iter().any(|&code| usize::from(code) >= Move::COUNT) {
                return Err(damaged("a journey has no valid moves"));
            }
            each.push(Journey { entered, moves: bytemuck::cast_vec(codes) });
        }
        Ok(Self { each, steps: steps as u32 })
    }
}
