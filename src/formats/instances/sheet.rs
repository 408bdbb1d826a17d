//! Tasks from a spreadsheet: `.csv`.

use std::collections::HashSet;

use super::extras::{is_neutral, objection, refusal};
use super::task_list::{NAME_BYTES, TaskList};
use crate::formats::table::Table;
use crate::formats::text::{Text, check_name, coordinate, place};
use crate::{Grid, Result, Task};

/// The names that each coordinate goes by.
const COLUMNS: [&[&str]; 6] = [
    &["start_x", "sx", "xstart", "startcol", "startcolumn", "sourcex", "fromx"],
    &["start_y", "sy", "ystart", "startrow", "sourcey", "fromy"],
    &["start_z", "sz", "zstart", "sourcez", "fromz"],
    &["goal_x", "gx", "xgoal", "goalcol", "goalcolumn", "targetx", "endx", "tox"],
    &["goal_y", "gy", "ygoal", "goalrow", "targety", "endy", "toy"],
    &["goal_z", "gz", "zgoal", "targetz", "endz", "toz"],
];

/// The names of a column that tells which agent a row is for, the surest first.
const AGENT_COLUMNS: [&str; 13] = [
    "agent_id",
    "agent",
    "agent_name",
    "robot_id",
    "robot",
    "robot_name",
    "vehicle_id",
    "vehicle",
    "drone_id",
    "drone",
    "agv",
    "name",
    "id",
];

pub(in crate::formats) fn read_tasks(text: Text, grid: &Grid, list: &mut TaskList) -> Result<()> {
    let mut table = Table::open(text, &COLUMNS.concat(), "start_x,start_y,goal_x,goal_y", 1 << 20)?;
    let mut columns = [None; 6];
    for (index, names) in COLUMNS.iter().enumerate() {
        let optional = index % 3 == 2 && !grid.is_3d();
        columns[index] = if optional { table.column(names)? } else { Some(table.required(names)?) };
    }
    let name = ["name", "agent_name", "agent", "agent_id", "id"].iter().find_map(|name| table.column(&[name]).ok()?);
    let agent = AGENT_COLUMNS.iter().find_map(|name| table.column(&[name]).ok()?);
    let is_extra = |&(column, title): &(usize, &String)| {
        !title.is_empty() && !columns.contains(&Some(column)) && ![name, agent].contains(&Some(column))
    };
    let extras = table.titles().iter().enumerate().filter(is_extra);
    let extras: Vec<_> = extras.map(|(column, title)| (column, title.clone(), objection(title))).collect();
    extras.iter().for_each(|(_, title, _)| list.ignore(title));
    while !list.is_full() && table.advance()? {
        let line = table.text().number();
        for (column, title, objection) in &extras {
            if let Some(reason) = objection.filter(|_| !is_neutral(title, table.field(*column))) {
                return Err(refusal(title, reason).at(place(table.text().path(), line)));
            }
        }
        let mut values = [0; 6];
        for (index, column) in columns.iter().enumerate() {
            let Some(column) = *column else { continue };
            if index % 3 < 2 || grid.is_3d() || !table.field(column).is_empty() {
                values[index] = table.number(column, coordinate)?;
            }
        }
        let [sx, sy, sz, gx, gy, gz] = values;
        let task = Task { start: [sx, sy, sz], goal: [gx, gy, gz] };
        let name = name.map(|column| table.field(column));
        name.map_or(Ok(()), check_name).map_err(|cause| table.text().error(cause))?;
        let agent = agent.map(|column| table.field(column)).filter(|agent| !agent.is_empty());
        let is_new = agent.map_or(Ok(true), |agent| list.is_new_agent(line, agent));
        if is_new.map_err(|error| error.at(place(table.text().path(), line)))? {
            list.add(line, task, name.map(String::from));
        }
    }
    // A column of names that does not tell the agents apart is some other label.
    let mut seen = HashSet::new();
    if !list.names.iter().all(|name| (1..=NAME_BYTES).contains(&name.len()) && seen.insert(name)) {
        list.names.clear();
    }
    Ok(())
}
