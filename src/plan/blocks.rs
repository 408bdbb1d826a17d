//! Runs of steps as compressed, checksummed blocks: the unit of spill files, checkpoints and `.gplan`.
//!
//! A block is four little-endian `u32` (first step, steps, payload bytes, CRC-32 of the other three and the payload)
//! and its payload: the moves, step after step, with [`REPEAT`] for a move equal to the agent's last, through [`pack`].

use std::io::{self, Read};

use rayon::prelude::*;

use crate::world::Move;

/// The most moves in a block, unless one step has more.
const BLOCK_MOVES: usize = 16 << 20;
/// Bytes compressed as one zstd frame. Frames are what the cores share out.
pub(crate) const FRAME_BYTES: usize = 1 << 20;
/// The moves of one step that are worth handing to another thread.
pub(super) const PART: usize = 1 << 16;
pub(super) const HEADER_BYTES: usize = 16;
/// Most agents keep their course, so this one symbol carries most moves.
const REPEAT: u8 = 27;

pub(crate) fn steps_per_block(agents: usize) -> usize {
    (BLOCK_MOVES / agents).max(1)
}

pub(crate) fn damaged(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, what)
}

/// The most bytes that [`pack`] makes of `length`, with ample room for the frames' headers and data that do not shrink.
pub(crate) fn packed_bound(length: usize) -> usize {
    length + length / 64 + 1024
}

/// Compresses each [`FRAME_BYTES`] into a frame, led by its length.
pub(crate) fn pack(bytes: &[u8]) -> io::Result<Vec<u8>> {
    pack_frames(bytes.par_chunks(FRAME_BYTES))
}

fn pack_frames<Frame: AsRef<[u8]>>(frames: impl ParallelIterator<Item = Frame>) -> io::Result<Vec<u8>> {
    let compress = |frame: Frame| {
        let mut compressor = zstd::bulk::Compressor::new(1)?;
        // Short matches among so few symbols are chance: slow to find and dearer than the symbols themselves.
        compressor.set_parameter(zstd::zstd_safe::CParameter::MinMatch(7))?;
        compressor.compress(frame.as_ref())
    };
    let frames: Vec<_> = frames.map(compress).collect::<io::Result<_>>()?;
    let mut packed = Vec::with_capacity(frames.iter().map(|frame| 4 + frame.len()).sum());
    for frame in frames {
        packed.extend((frame.len() as u32).to_le_bytes());
        packed.extend(frame);
    }
    Ok(packed)
}

/// Undoes [`pack`]. The result must fill `bytes` exactly, so no input can claim more memory than that.
pub(crate) fn unpack(mut packed: &[u8], bytes: &mut [u8]) -> io::Result<()> {
    let wrong = || damaged("compressed data does not have the promised size");
    let mut frames = Vec::new();
    for target in bytes.chunks_mut(FRAME_BYTES) {
        let (length, rest) = packed.split_first_chunk().ok_or_else(wrong)?;
        let (frame, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize).ok_or_else(wrong)?;
        frames.push((frame, target));
        packed = rest;
    }
    let fills = |(frame, target): (&[u8], &mut [u8])| {
        zstd::bulk::decompress_to_buffer(frame, target).is_ok_and(|length| length == target.len())
    };
    if packed.is_empty() && frames.into_par_iter().all(fills) { Ok(()) } else { Err(wrong()) }
}

/// Gives each [`REPEAT`] the move of the step before, and returns the highest code.
fn undo_repeats(now: &mut [u8], before: &[u8]) -> u8 {
    now.iter_mut().zip(before).fold(0, |highest, (now, &before)| {
        *now = if *now == REPEAT { before } else { *now };
        highest.max(*now)
    })
}

/// A block whose checksum is right.
pub(crate) struct Block {
    pub(super) first_step: usize,
    pub(super) steps: usize,
    payload: Vec<u8>,
}

impl Block {
    pub(crate) fn encode(first_step: usize, agents: usize, moves: &[Move]) -> io::Result<Self> {
        let moves: &[u8] = bytemuck::cast_slice(moves);
        let frames = moves.par_chunks(FRAME_BYTES).enumerate().map(|(index, frame)| {
            // The first step is stored as it is, so that a block can be decoded alone.
            let (start, mut symbols) = (index * FRAME_BYTES, frame.to_vec());
            let later = symbols[agents.saturating_sub(start).min(frame.len())..].iter_mut();
            for (symbol, &before) in later.zip(&moves[start.saturating_sub(agents)..]) {
                *symbol = if *symbol == before { REPEAT } else { *symbol };
            }
            symbols
        });
        Ok(Self { first_step, steps: moves.len() / agents, payload: pack_frames(frames)? })
    }

    /// Fills `moves`, which has room for just the block's steps.
    pub(super) fn decode(&self, agents: usize, moves: &mut [Move]) -> io::Result<()> {
        let symbols: &mut [u8] = bytemuck::cast_slice_mut(moves);
        unpack(&self.payload, symbols)?;
        let (mut before, later) = symbols.split_at_mut(agents);
        // One test of the highest code at the end keeps the loop free of branches.
        let mut highest = before.iter().fold(0, |highest, &code| code.max(highest));
        for now in later.chunks_mut(agents) {
            let parts = now.par_chunks_mut(PART).zip(before.par_chunks(PART));
            highest = parts.map(|(now, before)| undo_repeats(now, before)).reduce(|| highest, u8::max);
            before = now;
        }
        if highest < REPEAT { Ok(()) } else { Err(damaged("a move has an unknown code")) }
    }

    pub(super) fn checksum(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        for field in [self.first_step, self.steps, self.payload.len()] {
            hasher.update(&(field as u32).to_le_bytes());
        }
        hasher.update(&self.payload);
        hasher.finalize()
    }

    pub(super) fn stored_bytes(&self) -> u64 {
        (HEADER_BYTES + self.payload.len()) as u64
    }

    pub(crate) fn write(&self, out: &mut (impl io::Write + ?Sized)) -> io::Result<()> {
        let fields = [self.first_step as u32, self.steps as u32, self.payload.len() as u32, self.checksum()];
        out.write_all(fields.map(u32::to_le_bytes).as_flattened())?;
        out.write_all(&self.payload)
    }

    pub(super) fn read(input: &mut impl Read, agents: usize) -> io::Result<Self> {
        let mut header = [[0; 4]; HEADER_BYTES / 4];
        input.read_exact(header.as_flattened_mut())?;
        let [first_step, steps, length, checksum] = header.map(|field| u32::from_le_bytes(field) as usize);
        if !(1..=steps_per_block(agents)).contains(&steps) || length > packed_bound(steps * agents) {
            return Err(damaged("a block of moves has an impossible size"));
        }
        let mut payload = vec![0; length];
        input.read_exact(&mut payload)?;
        let block = Self { first_step, steps, payload };
        if block.checksum() == checksum as u32 {
            Ok(block)
        } else {
            Err(damaged("a block of moves fails its checksum"))
        }
    }
}
