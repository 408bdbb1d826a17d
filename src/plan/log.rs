//! The file in which a recording keeps its earlier steps.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use super::blocks::{Block, damaged, steps_per_block};
use crate::support::memory::huge_zeros;
use crate::world::{MAX_STEPS, Move};

/// A file of blocks. It only grows, so every mark stays good: a block overrides the steps from its first one on.
#[derive(Debug)]
pub(super) struct Log {
    file: Mutex<File>,
    pub(super) path: PathBuf,
    /// The blocks in force: where each starts, and the step at which its part ends.
    index: Vec<(u64, usize)>,
    pub(super) bytes: u64,
    /// Of the checksums of all blocks.
    pub(super) checksum: crc32fast::Hasher,
}

impl Log {
    pub(super) fn new(file: File, path: &Path, bytes: u64) -> Self {
        Self { file: Mutex::new(file), path: path.into(), index: Vec::new(), bytes, checksum: Default::default() }
    }

    /// Checks and indexes the blocks in a range of a file.
    pub(super) fn scan(file: File, path: &Path, range: Range<u64>, agents: usize) -> io::Result<Self> {
        let mut input = file.try_clone()?;
        input.seek(SeekFrom::Start(range.start))?;
        let mut input = input.take(range.end.saturating_sub(range.start));
        let mut log = Self::new(file, path, range.start);
        while log.bytes < range.end {
            let block = Block::read(&mut input, agents)?;
            if block.first_step > log.steps() || block.first_step + block.steps > MAX_STEPS {
                return Err(damaged("a block of moves is out of place"));
            }
            log.enter(&block);
        }
        Ok(log)
    }

    pub(super) fn steps(&self) -> usize {
        self.index.last().map_or(0, |&(_, end)| end)
    }

    /// The place in the index of the block that holds a step.
    fn block_of(&self, step: usize) -> usize {
        self.index.partition_point(|&(_, end)| end <= step)
    }

    /// Cuts the stored steps of a range at the ends of blocks. Each part but the last has `least` steps or more.
    pub(super) fn runs(&self, steps: Range<usize>, least: usize) -> impl Iterator<Item = Range<usize>> {
        let (mut start, last) = (steps.start, steps.end.min(self.steps()));
        std::iter::from_fn(move || {
            let end = self.index.get(self.block_of(start + least - 1)).map_or(last, |&(_, end)| end.min(last));
            (start < end).then(|| std::mem::replace(&mut start, end)..end)
        })
    }

    /// Unpacks the blocks that hold some steps into `moves`, and says where those steps are in it.
    pub(super) fn unpack(
        &self,
        steps: &Range<usize>,
        agents: usize,
        moves: &mut Vec<Move>,
    ) -> io::Result<Range<usize>> {
        let start_of = |block: usize| block.checked_sub(1).map_or(0, |before| self.index[before].1);
        let blocks = self.block_of(steps.start)..=self.block_of(steps.end - 1);
        let first_step = start_of(*blocks.start());
        let place = |step: usize| (step - first_step) * agents;
        // A block that was cut short is unpacked whole. Fresh zeros cost nothing until the cores fill them.
        let most = place(start_of(*blocks.end()) + steps_per_block(agents));
        if moves.len() < most {
            *moves = bytemuck::cast_vec(huge_zeros::<u8>(most));
        }
        for number in blocks {
            let (offset, end) = self.index[number];
            let block = self.at(offset, |file| Block::read(file, agents))?;
            if block.first_step != start_of(number) || block.first_step + block.steps < end {
                return Err(damaged("it changed while being read"));
            }
            block.decode(agents, &mut moves[place(block.first_step)..place(block.first_step + block.steps)])?;
        }
        Ok(place(steps.start)..place(steps.end))
    }

    pub(super) fn truncate(&mut self, steps: usize) {
        let kept = if steps == 0 { 0 } else { self.index.partition_point(|&(_, end)| end < steps) + 1 };
        self.index.truncate(kept);
        if let Some((_, end)) = self.index.last_mut() {
            *end = steps.min(*end);
        }
    }

    fn enter(&mut self, block: &Block) {
        self.truncate(block.first_step);
        self.index.push((self.bytes, block.first_step + block.steps));
        self.bytes += block.stored_bytes();
        self.checksum.update(&block.checksum().to_le_bytes());
    }

    pub(super) fn at<T>(&self, offset: u64, work: impl FnOnce(&mut File) -> io::Result<T>) -> io::Result<T> {
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(offset))?;
        work(&mut file)
    }

    pub(super) fn append(&mut self, agents: usize, moves: &[Move]) -> io::Result<()> {
        let block = Block::encode(self.steps(), agents, moves)?;
        self.at(self.bytes, |file| block.write(file))?;
        self.enter(&block);
        Ok(())
    }
}
