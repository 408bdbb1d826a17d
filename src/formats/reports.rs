//! The tables of `--report`. What has not happened yet is an empty cell.

use std::io::{self, Write};

use super::table::text_cell;
use crate::{FlightOutcome, OrderOutcome};

fn cell(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn name_of(agent: usize, names: &[String]) -> String {
    names.get(agent).map_or_else(|| agent.to_string(), |name| text_cell(name))
}

pub(crate) fn write_flight_report(out: &mut dyn Write, flights: &[FlightOutcome], names: &[String]) -> io::Result<()> {
    writeln!(out, "agent,depart,entered,arrived,cost,shortest,delay")?;
    flights.iter().enumerate().try_for_each(
        |(agent, &FlightOutcome { depart, entered, arrived, cost, shortest, delay })| {
            let ([entered, arrived], [cost, delay]) = ([entered, arrived].map(cell), [cost, delay].map(cell));
            writeln!(out, "{},{depart},{entered},{arrived},{cost},{shortest},{delay}", name_of(agent, names))
        },
    )
}

pub(crate) fn write_order_report(out: &mut dyn Write, orders: &[OrderOutcome], names: &[String]) -> io::Result<()> {
    writeln!(out, "order,robot,release,taken,finished,cost,shortest,delay")?;
    orders.iter().try_for_each(|order @ OrderOutcome { release, shortest, .. }| {
        let robot = cell(order.taken.map(|(robot, _)| name_of(robot, names)));
        let [taken, finished, cost, delay] =
            [order.taken.map(|(_, time)| time), order.finished, order.cost(), order.delay()].map(cell);
        writeln!(out, "{},{robot},{release},{taken},{finished},{cost},{shortest},{delay}", text_cell(&order.name))
    })
}
