//! A plan for real vehicles: the centres of the cells at which an agent sets out, changes its move or ends, in metres and seconds.

use std::io::{self, Write};

use super::{Written, rounded};
use crate::formats::table::text_cell;
use crate::world::Move;

pub(in crate::formats) fn write(out: &mut dyn Write, plan: &Written) -> io::Result<()> {
    let (names, frame) = (&plan.loaded.agent_names, plan.loaded.frame.expect("an output for waypoints has a frame"));
    writeln!(out, "agent,time_s,x_m,y_m,z_m{}", if names.is_empty() { "" } else { ",name" })?;
    plan.each_path(out, |rows, agent, entered, points| {
        let name = names.get(agent).map(|name| format!(",{}", text_cell(name))).unwrap_or_default();
        let move_from = |index: usize| Move::between(*points.get(index)?, *points.get(index + 1)?);
        for index in (0..points.len()).filter(|&index| index == 0 || move_from(index - 1) != move_from(index)) {
            let time = rounded(f64::from(entered + index as u32) * frame.step_seconds);
            // Adding zero turns −0 into 0.
            let [x, y, z] = frame.centre_of(points[index]).map(|metres| rounded(metres) + 0.0);
            rows.extend(format!("{agent},{time},{x},{y},{z}{name}\n").bytes());
        }
    })
}
