//! Orders for a fleet: each is released at a time, and has stops at which a robot spends some steps.

mod desk;
mod outcome;

pub(super) use self::desk::OrderDesk;
pub use self::outcome::{OrderOutcome, OrderSummary};
use crate::world::Regions;
use crate::{Instance, Point};

/// A place that an order's robot must visit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OrderStop {
    /// Its cell.
    pub point: Point,
    /// The steps for which the robot stands there after it has arrived. Nobody pushes it meanwhile.
    pub dwell: u32,
}

/// Work for any one robot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FleetOrder {
    /// For reports.
    pub name: String,
    /// The time from which a robot may take it.
    pub release: u32,
    /// In the order in which they are visited.
    pub stops: Vec<OrderStop>,
}

/// The first stop that some robot could not serve: the order's place in the list, the stop's in the order, and the cause.
pub(crate) fn unservable_stop(instance: &Instance, orders: &[FleetOrder]) -> Option<(usize, usize, String)> {
    let (grid, regions) = (instance.grid(), Regions::new(instance.grid(), instance.moves()));
    let region = |point: Point| regions.of(grid.cell(point));
    let starts = || instance.tasks().iter().map(|task| region(task.start));
    let only_region = starts().min().filter(|&least| Some(least) == starts().max());
    let fault = |point: Point| match point {
        _ if !grid.contains(point) => Some("is outside the map".to_owned()),
        _ if !grid.is_free(point) => Some("is on an obstacle".to_owned()),
        _ if only_region == Some(region(point)) => None,
        _ => starts().position(|own| own != region(point)).map(|robot| format!("cannot be reached by robot {robot}")),
    };
    orders.iter().enumerate().find_map(|(order, FleetOrder { stops, .. })| {
        stops.iter().enumerate().find_map(|(stop, &OrderStop { point, .. })| {
            Some((order, stop, format!("the stop {} {}", grid.show(point), fault(point)?)))
        })
    })
}
