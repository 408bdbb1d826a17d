//! Orders from a spreadsheet, with a row for each stop.

use std::collections::HashMap;
use std::path::Path;

use super::NamedInstance;
use super::extras::Extras;
use super::table::{Table, unguarded};
use super::text::{Source, Text, check_name, coordinate, error_at, natural, quote};
use crate::solver::unservable_stop;
use crate::world::MAX_STEPS;
use crate::{Error, FleetOrder, OrderStop, Result};

const ORDER: &[&str] = &["order", "order_id", "order_name", "order_number", "order_no"];
const RELEASE: &[&str] = &["release", "release_time", "release_step", "released"];
const DWELL: &[&str] = &["dwell", "dwell_time", "dwell_steps"];
const AXES: [&[&str]; 3] = [&["x", "col", "column"], &["y", "row"], &["z"]];

fn steps(word: &str) -> Result<u32, String> {
    let steps = natural(word)?;
    if steps as usize <= MAX_STEPS {
        Ok(steps)
    } else {
        Err(format!("{steps} is beyond the {MAX_STEPS} steps of a plan"))
    }
}

/// What the rows so far have said of an order, beside the order itself.
#[derive(Default)]
struct OrderLines {
    /// Of each stop.
    stops: Vec<usize>,
    /// The first that gives its release.
    release: Option<usize>,
}

/// Reads the orders, and adds the file and the columns that were read past to the instance's own.
pub(crate) fn read_orders(path: &Path, named: &mut NamedInstance, ignore: &[String]) -> Result<Vec<FleetOrder>> {
    // 1. Tell the columns apart.
    let marks = [ORDER, RELEASE, DWELL, AXES[0], AXES[1]].concat();
    let mut table = Table::open(Text::new(Source::open(path)?)?, &marks, "order,release,x,y,dwell", 1 << 20)?;
    let (name, x, y) = (table.required(ORDER)?, table.required(AXES[0])?, table.required(AXES[1])?);
    let z = if named.instance.grid().is_3d() { Some(table.required(AXES[2])?) } else { table.column(AXES[2])? };
    let (release, dwell, mut extras) = (table.column(RELEASE)?, table.column(DWELL)?, Extras::new(ignore));
    let unknown = extras.columns(&table, &[Some(name), Some(x), Some(y), z, release, dwell], &[]);

    // 2. Add each row to its order.
    let (mut orders, mut places) = (Vec::<(FleetOrder, OrderLines)>::new(), HashMap::new());
    while table.advance()? {
        unknown.check(&table)?;
        let (line, name) = (table.text().number(), unguarded(table.field(name)));
        check_name(name).map_err(|cause| table.text().error(cause))?;
        if name.is_empty() {
            return Err(table.text().error("the row names no order").with_hint("give every stop its order's name"));
        }
        let optional = |column: Option<usize>, parse| {
            column
                .filter(|&column| !table.field(column).is_empty())
                .map(|column| table.number(column, parse))
                .transpose()
        };
        let height = match z {
            Some(z) if named.instance.grid().is_3d() => table.number(z, coordinate)?,
            _ => optional(z, coordinate)?.unwrap_or(0),
        };
        let point = [table.number(x, coordinate)?, table.number(y, coordinate)?, height];
        let place = *places.entry(name.to_owned()).or_insert(orders.len());
        if place == orders.len() {
            orders.push((FleetOrder { name: name.into(), release: 0, stops: Vec::new() }, OrderLines::default()));
        }
        let (order, lines) = &mut orders[place];
        match (optional(release, steps)?, lines.release) {
            (Some(time), None) => (order.release, lines.release) = (time, Some(line)),
            (Some(time), Some(earlier)) if time != order.release => {
                let cause =
                    format!("{} is released at {time}, but at {} on line {earlier}", quote(name), order.release);
                return Err(table
                    .text()
                    .error(cause)
                    .with_hint("an order has one release; another needs its own name"));
            }
            _ => {}
        }
        order.stops.push(OrderStop { point, dwell: optional(dwell, steps)?.unwrap_or(0) });
        lines.stops.push(line);
    }

    // 3. Hold them to the map.
    let (orders, lines): (Vec<_>, Vec<_>) = orders.into_iter().unzip();
    if orders.is_empty() {
        return Err(Error::input("the file holds no orders").in_file(path));
    } else if let Some(order) = lines.iter().position(|lines| release.is_some() && lines.release.is_none()) {
        return Err(error_at(path, lines[order].stops[0], format!("{} has no release", quote(&orders[order].name))));
    } else if let Some((order, stop, cause)) = unservable_stop(&named.instance, &orders) {
        return Err(error_at(path, lines[order].stops[stop], cause));
    }
    named.sources.push(path.into());
    named.notes.ignored_keys.extend(extras.passed);
    Ok(orders)
}
