//! The moves of a plan: in memory while there is room, and in compressed blocks on disk beyond that.

use std::fs::{File, OpenOptions};
use std::io;
use std::ops::Range;
use std::path::Path;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::blocks::{PART, damaged, steps_per_block};
use super::log::Log;
use crate::support::memory::advise_huge_pages;
use crate::world::{MAX_STEPS, Move};
use crate::{Error, Result};

/// Moves kept raw before any go to disk, unless room was made for more.
const MEMORY_MOVES: usize = 32 << 20;
/// The smallest page of memory on any system.
const PAGE_BYTES: usize = 4096;
/// Moves held at once to hand out whole paths.
const TRANSPOSED_MOVES: usize = 256 << 20;

/// One move an agent for each step.
#[derive(Debug)]
pub(crate) struct Recording {
    agents: usize,
    /// The earlier steps.
    log: Option<Log>,
    /// The steps after those.
    tail: Vec<Move>,
    /// The moves at which the first go to disk.
    room: usize,
}

/// A state of a recording's file that [`Recording::reopen`] can return to. Checkpoints store it under these names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Mark {
    agents: u64,
    steps: u64,
    bytes: u64,
    checksum: u32,
}

fn cannot_write(path: &Path, cause: io::Error) -> Error {
    Error::failure(format!("cannot store the plan's moves: {cause}")).in_file(path)
}

fn cannot_read(path: &Path, cause: io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::InvalidData => Error::input(format!("the file is damaged: {cause}")),
        io::ErrorKind::UnexpectedEof => Error::input("the file is cut short"),
        io::ErrorKind::NotFound => Error::input(format!("cannot read the plan's moves: {cause}")),
        _ => Error::failure(format!("cannot read the plan's moves: {cause}")),
    }
    .in_file(path)
}

impl Recording {
    /// An empty plan for at least one agent. If it grows large it spills to an unnamed file in the temporary folder.
    pub(crate) fn new(agents: usize) -> Self {
        assert!(agents > 0, "a plan needs an agent");
        Self { agents, log: None, tail: Vec::new(), room: MEMORY_MOVES }
    }

    /// Lets a plan of `steps` steps or more stay in memory, if `most` bytes hold that. It returns the bytes set aside.
    pub(crate) fn make_room(&mut self, steps: usize, most: u64) -> u64 {
        // Waits and detours seldom double the longest journey.
        let least = steps.saturating_mul(self.agents);
        let room = least.saturating_mul(2).min(most as usize);
        if room < least.max(MEMORY_MOVES) || self.tail.try_reserve_exact(room + self.agents).is_err() {
            return 0;
        }
        advise_huge_pages(&self.tail);
        self.room = room;
        room as u64
    }

    /// An empty plan that spills to `path`, replacing any file there.
    pub(crate) fn in_file(path: &Path, agents: usize) -> Result<Self> {
        let file = OpenOptions::new().read(true).write(true).create(true).truncate(true).open(path);
        let log = Log::new(file.map_err(|cause| cannot_write(path, cause))?, path, 0);
        Ok(Self { log: Some(log), ..Self::new(agents) })
    }

    /// Returns to a mark and drops what follows it. A file that does not match the mark is refused and left as it is.
    pub(crate) fn reopen(path: &Path, mark: Mark) -> Result<Self> {
        let open = || {
            let agents = u32::try_from(mark.agents).ok().filter(|&agents| agents > 0);
            let agents = agents.ok_or_else(|| damaged("its checkpoint has no agents"))? as usize;
            let file = OpenOptions::new().read(true).write(true).open(path)?;
            let mut log = Log::scan(file, path, 0..mark.bytes, agents)?;
            if log.checksum.clone().finalize() != mark.checksum || (log.steps() as u64) < mark.steps {
                return Err(damaged("its moves are not those of the checkpoint"));
            }
            log.truncate(mark.steps as usize);
            log.at(0, |file| file.set_len(mark.bytes))?;
            Ok(Self { log: Some(log), ..Self::new(agents) })
        };
        open().map_err(|cause| cannot_read(path, cause))
    }

    /// The blocks from `offset` to the end of a file, read in place. For replaying only.
    pub(crate) fn stored_in(file: File, path: &Path, offset: u64, agents: usize) -> Result<Self> {
        let log = file.metadata().and_then(|metadata| Log::scan(file, path, offset..metadata.len(), agents));
        Ok(Self { log: Some(log.map_err(|cause| cannot_read(path, cause))?), ..Self::new(agents) })
    }

    pub(crate) fn agents(&self) -> usize {
        self.agents
    }

    pub(crate) fn steps(&self) -> usize {
        self.stored_steps() + self.tail.len() / self.agents
    }

    fn stored_steps(&self) -> usize {
        self.log.as_ref().map_or(0, Log::steps)
    }

    /// Appends a step. If storing it fails, the step is still part of the plan.
    pub(crate) fn push(&mut self, moves: &[Move]) -> Result<()> {
        self.push_unstored(moves)?;
        self.due_moves().map_or(Ok(()), |due| self.spill(due))
    }

    /// Appends a step, and leaves storing it to [`Self::store_beside`].
    pub(crate) fn push_unstored(&mut self, moves: &[Move]) -> Result<()> {
        let are_known =
            |moves: &[Move]| usize::from(moves.iter().fold(0, |highest, step| step.0.max(highest))) < Move::COUNT;
        if moves.len() != self.agents || !moves.par_chunks(PART).all(are_known) {
            return Err(Error::failure(format!("a step must hold one known move for each of {} agents", self.agents)));
        }
        if self.steps() == MAX_STEPS {
            return Err(Error::input(format!("the plan is longer than the limit of {MAX_STEPS} steps")));
        }
        self.tail.par_extend(moves.par_iter().with_min_len(PART));
        Ok(())
    }

    /// Does `work`, while other cores store the steps that are due, or have the system clear the room for the next.
    pub(crate) fn store_beside(&mut self, work: impl FnOnce()) -> Result<()> {
        let mut stored = Ok(());
        match self.due_moves() {
            Some(due) => rayon::in_place_scope(|scope| {
                scope.spawn(|_| stored = self.spill(due));
                work();
            }),
            None if self.room > MEMORY_MOVES => rayon::in_place_scope(|scope| {
                let pages = self.tail.spare_capacity_mut().iter_mut().take(self.agents).step_by(PAGE_BYTES);
                scope.spawn(|_| pages.for_each(|first| _ = first.write(Move::WAIT)));
                work();
            }),
            None => work(),
        }
        stored
    }

    /// The moves of the tail's whole blocks, if it is time to store them.
    fn due_moves(&self) -> Option<usize> {
        let block = steps_per_block(self.agents) * self.agents;
        let limit = if self.stored_steps() > 0 { block } else { self.room.max(block) };
        (self.tail.len() >= limit).then(|| self.tail.len() / block * block)
    }

    /// Stores the first `moves` of the tail.
    fn spill(&mut self, moves: usize) -> Result<()> {
        let log = match &mut self.log {
            Some(log) => log,
            None => {
                let folder = std::env::temp_dir();
                let file = tempfile::tempfile().map_err(|cause| {
                    cannot_write(&folder, cause).with_hint("set TMPDIR to a folder that has room for a large plan")
                })?;
                self.log.insert(Log::new(file, &folder, 0))
            }
        };
        let before = log.steps();
        let mut blocks = self.tail[..moves].chunks(steps_per_block(self.agents) * self.agents);
        let outcome = blocks.try_for_each(|block| log.append(self.agents, block));
        self.tail.drain(..(log.steps() - before) * self.agents);
        outcome.map_err(|cause| cannot_write(&log.path, cause))
    }

    /// Puts every step on disk for good.
    pub(crate) fn sync(&mut self) -> Result<Mark> {
        self.spill(self.tail.len())?;
        let log = self.log.as_ref().expect("spilling opens the log");
        log.at(0, |file| file.sync_data()).map_err(|cause| cannot_write(&log.path, cause))?;
        let checksum = log.checksum.clone().finalize();
        Ok(Mark { agents: self.agents as u64, steps: log.steps() as u64, bytes: log.bytes, checksum })
    }

    /// Keeps at most the first `steps` steps. Earlier marks stay good.
    pub(crate) fn truncate(&mut self, steps: usize) {
        self.tail.truncate(steps.saturating_sub(self.stored_steps()).saturating_mul(self.agents));
        if let Some(log) = &mut self.log {
            log.truncate(steps);
        }
    }

    /// Calls `visit` with the number, from 0, and the moves of each step.
    pub(crate) fn replay(&self, visit: impl FnMut(usize, &[Move])) -> Result<()> {
        self.replay_from(0, visit)
    }

    /// The same from step `start` on. Blocks before it are not read.
    pub(crate) fn replay_from(&self, start: usize, visit: impl FnMut(usize, &[Move])) -> Result<()> {
        self.replay_range(start..self.steps(), visit)
    }

    /// Like [`Self::replay`], but stops at the first error.
    pub(crate) fn try_replay<E: From<Error>>(
        &self,
        mut visit: impl FnMut(usize, &[Move]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.replay_runs(|first, run| {
            run.chunks(self.agents).enumerate().try_for_each(|(step, moves)| visit(first + step, moves))
        })
    }

    /// The steps of a range. Blocks outside it are not read.
    pub(crate) fn replay_range(&self, steps: Range<usize>, mut visit: impl FnMut(usize, &[Move])) -> Result<()> {
        self.runs_of(steps, |first, run| {
            run.chunks(self.agents).enumerate().for_each(|(step, moves)| visit(first + step, moves));
            Ok(())
        })
    }

    /// Calls `visit` with runs of whole steps, and the number of the first step of each.
    pub(crate) fn replay_runs<E: From<Error>>(
        &self,
        visit: impl FnMut(usize, &[Move]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.runs_of(0..self.steps(), visit)
    }

    /// The same for a visit that keeps all cores busy. Stored blocks are joined into runs of `least` steps or more.
    pub(super) fn replay_long_runs<E: From<Error>>(
        &self,
        least: usize,
        mut visit: impl FnMut(usize, &[Move]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut moves = Vec::new();
        for run in self.log.iter().flat_map(|log| log.runs(0..self.steps(), least)) {
            let place = self.unpack(Some(&run), &mut moves)?;
            visit(run.start, &moves[place])?;
        }
        self.runs_of(self.stored_steps()..self.steps(), visit)
    }

    /// The runs of a range of steps. Other cores unpack each while the one before it is visited.
    fn runs_of<E: From<Error>>(
        &self,
        steps: Range<usize>,
        mut visit: impl FnMut(usize, &[Move]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut runs = self.log.iter().flat_map(|log| log.runs(steps.clone(), 1)).peekable();
        let (mut moves, mut next_moves) = (Vec::new(), Vec::new());
        let mut unpacked = self.unpack(runs.peek(), &mut moves);
        while let Some(run) = runs.next() {
            let (place, next) = (std::mem::replace(&mut unpacked, Ok(0..0))?, runs.peek());
            rayon::in_place_scope(|scope| {
                scope.spawn(|_| unpacked = self.unpack(next, &mut next_moves));
                visit(run.start, &moves[place])
            })?;
            std::mem::swap(&mut moves, &mut next_moves);
        }
        let (agents, stored) = (self.agents, self.stored_steps());
        let (start, end) = (steps.start.max(stored), steps.end.min(self.steps()));
        if start < end { visit(start, &self.tail[(start - stored) * agents..(end - stored) * agents]) } else { Ok(()) }
    }

    /// Puts some stored steps, if any, into `moves`, and says where they are in it.
    fn unpack(&self, steps: Option<&Range<usize>>, moves: &mut Vec<Move>) -> Result<Range<usize>> {
        let Some((log, steps)) = self.log.as_ref().zip(steps) else { return Ok(0..0) };
        log.unpack(steps, self.agents, moves).map_err(|cause| cannot_read(&log.path, cause))
    }

    /// Calls `visit` with each agent and its moves, up to its last that is not a wait.
    pub(crate) fn replay_paths<E: From<Error>>(
        &self,
        visit: impl FnMut(usize, &[Move]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.replay_paths_within(TRANSPOSED_MOVES, visit)
    }

    /// One pass over the steps for each group of agents whose moves fit the budget.
    fn replay_paths_within<E: From<Error>>(
        &self,
        budget: usize,
        mut visit: impl FnMut(usize, &[Move]) -> Result<(), E>,
    ) -> Result<(), E> {
        let steps = self.steps();
        let group = (budget / steps.max(1)).clamp(1, self.agents);
        let mut paths = vec![Move::WAIT; group * steps];
        for first in (0..self.agents).step_by(group) {
            let members = first..self.agents.min(first + group);
            self.replay_runs::<Error>(|first_step, run| {
                for (row, agent) in members.clone().enumerate() {
                    let path = &mut paths[row * steps + first_step..];
                    path.iter_mut()
                        .zip(run[agent..].iter().step_by(self.agents))
                        .for_each(|(slot, &step)| *slot = step);
                }
                Ok(())
            })?;
            for (row, agent) in members.enumerate() {
                let path = &paths[row * steps..][..steps];
                visit(agent, &path[..path.iter().rposition(|&step| step != Move::WAIT).map_or(0, |last| last + 1)])?;
            }
        }
        Ok(())
    }

    /// A plan from the codes of its steps.
    #[cfg(test)]
    pub(crate) fn from_codes<const AGENTS: usize>(steps: &[[u8; AGENTS]]) -> Self {
        let mut recording = Self::new(AGENTS);
        steps.iter().for_each(|step| recording.push(&step.map(Move)).unwrap());
        recording
    }

    /// Every move, step after step.
    #[cfg(test)]
    pub(crate) fn to_vec(&self) -> Vec<Move> {
        let mut all = Vec::new();
        self.replay(|_, moves| all.extend_from_slice(moves)).unwrap();
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::random::Random;

    fn random_step(agents: usize, random: &mut Random) -> Vec<Move> {
        (0..agents).map(|_| Move([13, 13, 14, random.below(27) as u8][random.below(4)])).collect()
    }

    #[test]
    fn any_mix_of_pushes_cuts_and_resumes_matches_a_plain_list() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("moves");
        let (mut recording, mut plain) = (Recording::in_file(&path, 5).unwrap(), Vec::new());
        let mut saved = (recording.sync().unwrap(), plain.clone());
        let mut random = Random::new(1);
        for _ in 0..600 {
            match random.below(20) {
                0 | 1 => saved = (recording.sync().unwrap(), plain.clone()),
                2 => _ = recording.sync().unwrap(),
                3 => (recording, plain) = (Recording::reopen(&path, saved.0).unwrap(), saved.1.clone()),
                4 => {
                    let steps = (recording.steps() + 2).saturating_sub(random.below(20));
                    recording.truncate(steps);
                    plain.truncate(steps * 5);
                }
                _ => {
                    let step = random_step(5, &mut random);
                    recording.push(&step).unwrap();
                    plain.extend(step);
                }
            }
            assert_eq!((recording.steps(), recording.to_vec()), (plain.len() / 5, plain.clone()));
            let (start, mut rest) = (random.below(recording.steps() + 1), Vec::new());
            recording.replay_from(start, |step, moves| rest.push((step, moves.to_vec()))).unwrap();
            assert!(rest.into_iter().eq(plain.chunks(5).map(<[Move]>::to_vec).enumerate().skip(start)));
            let (end, mut part) = (start + random.below(recording.steps() + 1 - start), Vec::new());
            recording.replay_range(start..end, |_, moves| part.extend_from_slice(moves)).unwrap();
            assert_eq!(part, plain[start * 5..end * 5]);
            let mut joined = Vec::new();
            let join = |first: usize, run: &[Move]| {
                assert_eq!(first, joined.len() / 5);
                assert!(run.len() >= 5 * 9 || first + run.len() / 5 >= recording.stored_steps());
                joined.extend_from_slice(run);
                Ok::<_, Error>(())
            };
            recording.replay_long_runs(9, join).unwrap();
            assert_eq!(joined, plain);
        }
    }

    #[test]
    fn a_large_plan_spills_and_replays() {
        let agents = 3_000_001;
        let pattern = random_step(agents + 20, &mut Random::new(2));
        let step = |step: usize| &pattern[step / 3..][..agents];
        let mut recording = Recording::new(agents);
        (0..13).for_each(|number| recording.push(step(number)).unwrap());
        assert_eq!((recording.stored_steps(), recording.steps()), (10, 13));
        let (mut worked, mut seen) = (0, 0);
        for (number, stored) in [(13, 10), (14, 15)] {
            recording.push_unstored(step(number)).unwrap();
            assert_eq!(recording.stored_steps(), 10);
            recording.store_beside(|| worked += 1).unwrap();
            assert_eq!(recording.stored_steps(), stored);
        }
        recording.replay(|number, moves| seen += usize::from(moves == step(number))).unwrap();
        assert_eq!((worked, seen), (2, 15));
    }

    #[test]
    fn a_plan_stays_in_the_room_made_for_it_and_spills_beyond() {
        let step = vec![Move(14); 4_000_000];
        let mut recording = Recording::new(step.len());
        assert_eq!((recording.make_room(4, u64::MAX), recording.make_room(16, 60_000_000)), (0, 0));
        assert_eq!(recording.make_room(10, 60_000_000), 60_000_000);
        for (pushes, stored) in [(14, 0), (1, 12), (1, 16)] {
            (0..pushes).for_each(|_| recording.push(&step).unwrap());
            assert_eq!(recording.stored_steps(), stored);
        }
        assert!(recording.to_vec() == step.repeat(16));
    }

    #[test]
    fn damage_is_refused_and_the_file_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("moves");
        let mut recording = Recording::in_file(&path, 2).unwrap();
        recording.push(&[Move(14), Move(12)]).unwrap();
        let mark = recording.sync().unwrap();
        recording.push(&[Move(13), Move(12)]).unwrap();
        recording.sync().unwrap();
        let whole = std::fs::read(&path).unwrap();
        for place in 0..mark.bytes as usize {
            let mut flipped = whole.clone();
            flipped[place] ^= 1;
            for bytes in [flipped, whole[..place].to_vec()] {
                std::fs::write(&path, &bytes).unwrap();
                assert_eq!(Recording::reopen(&path, mark).unwrap_err().kind(), crate::ErrorKind::Input);
                assert_eq!(std::fs::read(&path).unwrap(), bytes);
            }
        }
    }

    #[test]
    fn paths_are_the_same_in_one_pass_or_many() {
        let recording = Recording::from_codes(&[[14, 13, 13], [13, 13, 10], [16, 13, 13]]);
        for budget in [1, 6, 100] {
            let mut paths = Vec::new();
            let keep = |_, path: &[Move]| {
                paths.push(path.iter().map(|step| step.0).collect::<Vec<_>>());
                Ok::<_, Error>(())
            };
            recording.replay_paths_within(budget, keep).unwrap();
            assert_eq!(paths, [vec![14, 13, 16], vec![], vec![13, 10]]);
        }
    }
}
