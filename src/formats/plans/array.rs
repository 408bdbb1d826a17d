//! A plan as a NumPy array of move codes, shaped (steps, agents).

use std::io::{self, Write};

use super::Written;
use super::traces::{AgentTrace, Traces, join};
use crate::Result;
use crate::formats::npy::{NpyArray, write_header};
use crate::formats::text::Source;
use crate::plan::Recording;
use crate::world::{MAX_AGENTS, MAX_STEPS, Move};

pub(in crate::formats) fn write(out: &mut dyn Write, plan: &Written) -> io::Result<()> {
    write_header(out, plan.recording.steps(), plan.recording.agents())?;
    plan.recording.replay_runs(|_, run| out.write_all(bytemuck::cast_slice(run)))
}

pub(super) fn read(source: Source) -> Result<Traces> {
    let file = source.path.clone();
    let mut array = NpyArray::open(source)?;
    let (steps, agents) = match array.shape[..] {
        [steps, agents @ 1..=u32::MAX] if steps as usize <= MAX_STEPS && agents as usize <= MAX_AGENTS => {
            (steps as usize, agents as usize)
        }
        _ => {
            return Err(array
                .error(format!("a plan has the shape [steps, agents], within the limits; this is {:?}", array.shape)));
        }
    };
    // In Fortran's order the file holds one agent's path after another, and otherwise one step after another.
    let by_agent = array.fortran_order && steps > 0;
    let (mut recording, mut paths) = (Recording::new(agents), Vec::new());
    for line in 0..if by_agent { agents } else { steps } {
        let codes = array.read(if by_agent { steps } else { agents })?;
        if codes.iter().fold(0, |highest, &code| code.max(highest)) as usize >= Move::COUNT {
            let place = codes.iter().position(|&code| code as usize >= Move::COUNT).unwrap_or(0);
            let index = if by_agent { [place, line] } else { [line, place] };
            return Err(array.error(format!("the value at {index:?} is not a move's code, 0 to 26")));
        }
        if by_agent {
            paths.push(AgentTrace::of_moves(bytemuck::cast_slice(codes).to_vec()));
        } else {
            recording.push(bytemuck::cast_slice(codes))?;
        }
    }
    array.finish()?;
    if by_agent { join(&paths, &file) } else { Ok(Traces::of_moves(recording)) }
}
