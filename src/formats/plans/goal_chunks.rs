//! The part of a lifelong `.gplan` that holds its goals as they change. docs/formats.md has the layout.

use std::io::{self, Read, Write};

use crate::Instance;
use crate::plan::blocks::{damaged, pack, packed_bound, unpack};
use crate::plan::{GoalLog, NewGoal};

/// The goals in each chunk but the last.
const CHUNK: usize = 1 << 16;

pub(super) fn write(out: &mut dyn Write, log: &GoalLog) -> io::Result<()> {
    log.read(|goals| {
        for _ in 0..log.count().div_ceil(CHUNK as u64) {
            let records =
                (&mut *goals).take(CHUNK).map(|goal| goal.map(NewGoal::to_bytes)).collect::<crate::Result<Vec<_>>>()?;
            let packed = pack(records.as_flattened())?;
            out.write_all([packed.len() as u32, crc32fast::hash(&packed)].map(u32::to_le_bytes).as_flattened())?;
            out.write_all(&packed)?;
        }
        Ok(())
    })
}

/// Adds `count` goals of a plan of so many steps to a log. Returns the bytes that they took.
pub(super) fn read(
    input: &mut impl Read,
    count: u64,
    instance: &Instance,
    steps: usize,
    log: &mut GoalLog,
) -> io::Result<u64> {
    let (mut bytes, mut last) = (0, None);
    while log.count() < count {
        let (mut header, mut records) =
            ([[0; 4]; 2], vec![[0; NewGoal::BYTES]; (count - log.count()).min(CHUNK as u64) as usize]);
        input.read_exact(header.as_flattened_mut())?;
        let [length, checksum] = header.map(u32::from_le_bytes);
        if length as usize > packed_bound(records.as_flattened().len()) {
            return Err(damaged("a chunk of goals has an impossible size"));
        }
        let mut packed = vec![0; length as usize];
        input.read_exact(&mut packed)?;
        if crc32fast::hash(&packed) != checksum {
            return Err(damaged("a chunk of goals fails its checksum"));
        }
        unpack(&packed, records.as_flattened_mut())?;
        for new in records.into_iter().map(NewGoal::from_bytes) {
            let place = Some((new.step, new.agent));
            let is_known = (1..=steps).contains(&(new.step as usize)) && new.agent.index() < instance.agents();
            if std::mem::replace(&mut last, place) >= place || !is_known || !instance.grid().is_free(new.goal) {
                return Err(damaged("a goal is out of place"));
            }
            log.push(new)?;
        }
        bytes += 8 + u64::from(length);
    }
    Ok(bytes)
}
