//! The summary of `solve`, in words.

use indicatif::HumanCount;
use serde_json::json;

use crate::guidance::GuidanceSummary;
use crate::plan::AuditReport;
use crate::solver::{Percentiles, Summary};
use crate::support::memory::GIB;
use crate::world::MoveModel;

pub(super) fn text(summary: &Summary, model: MoveModel) -> String {
    let AuditReport { agents, at_goal, soc, makespan, waits, .. } = summary.report;
    let (all, arrived, each) = (HumanCount(agents as u64), HumanCount(at_goal as u64), |sum: f64| sum / agents as f64);
    let head = match (&summary.reason, &summary.report.lifelong) {
        (None, None) if summary.input.skipped_rows > 0 => {
            let rows = HumanCount((agents + summary.input.skipped_rows) as u64);
            format!(
                "Solved for {all} of {rows} rows: their agents arrived in {makespan} steps. The audit found no violation."
            )
        }
        (None, None) => {
            format!("Solved: {arrived} of {all} agents arrived in {makespan} steps. The audit found no violation.")
        }
        (Some(reason), None) => {
            format!("Not solved: {reason}.\n{arrived} of {all} agents are on their goals after {makespan} valid steps.")
        }
        (reason, Some(count)) => {
            let stopped = reason.as_ref().map(|reason| format!("Stopped: {reason}.\n")).unwrap_or_default();
            let [goals, tasks] = [count.goals_reached, summary.tasks_finished.unwrap_or_default()].map(HumanCount);
            format!(
                "{stopped}{all} agents reached {goals} goals in {makespan} steps, and finished {tasks} tasks. The audit found no violation."
            )
        }
    };
    let result = match summary.report.lifelong.as_ref().zip(summary.step_seconds) {
        None => {
            let (each, bound, waits) = (each(soc), each(summary.soc_lower_bound), each(waits as f64));
            ("cost", format!("{soc:.1}, or {each:.2} an agent (lower bound {bound:.2}); {waits:.2} waits an agent"))
        }
        Some((count, seconds)) => {
            let (rate, mean, slowest) = (count.throughput, 1e3 * seconds.mean, 1e3 * seconds.max);
            ("throughput", format!("{rate:.2} goals a step; a step took {mean:.1} ms, and the slowest {slowest:.1} ms"))
        }
    };
    let sides: Vec<String> =
        summary.size[..if summary.size[2] > 1 { 3 } else { 2 }].iter().map(u32::to_string).collect();
    let phases = json!(summary.seconds);
    let phases = phases.as_object().into_iter().flatten().filter_map(|(phase, seconds)| {
        let seconds = seconds.as_f64().filter(|&seconds| seconds >= 0.005 && phase != "total")?;
        Some(format!(", {phase} {seconds:.2}"))
    });
    let GuidanceSummary { counts, coverage } = summary.guidance;
    let [ranked, proposals, accepted] = [counts.ranked, counts.proposals, counts.accepted].map(HumanCount);
    let guidance = match summary.settings["guidance"].as_str() {
        Some("neural") => format!(
            "the network scored {:.1}% of the moves; {accepted} of {proposals} proposals admitted",
            100.0 * coverage
        ),
        Some("pilot") => format!("the pilot alone ranked {ranked} moves"),
        _ => "off".to_owned(),
    };
    let device = summary.device.as_ref().map(|device| format!(", {device}")).unwrap_or_default();
    let fallback = summary.backend_fallback.as_ref().map(|reason| format!(" ({reason})")).unwrap_or_default();
    let rows = [
        ("map", format!("{}, {}, {model}", summary.map.escape_debug(), sides.join("×"))),
        result,
        ("guidance", guidance),
        ("back end", format!("{}{device}{fallback}", summary.backend)),
        (
            "time",
            format!("{:.2} s on {} threads{}", summary.seconds.total, summary.threads, phases.collect::<String>()),
        ),
        (
            "memory",
            format!(
                "{:.2} GiB at the peak; {} distance fields",
                summary.peak_memory_bytes as f64 / GIB,
                summary.fields.unwrap_or("no")
            ),
        ),
    ];
    let traffic = summary.traffic.priced.then(|| match summary.traffic.renewals {
        0 => ("traffic", "priced".to_owned()),
        1 => ("traffic", "priced, and renewed once".to_owned()),
        renewals => ("traffic", format!("priced, and renewed {renewals} times")),
    });
    let completion = (summary.completion != Default::default()).then(|| ("completion", summary.completion.to_string()));
    let refinement = summary.refinement.as_ref().map(|refinement| ("refinement", refinement.to_string()));
    let over_time = summary.report.lifelong.iter().flat_map(|count| {
        let steps = |period: usize| (count.period_steps as usize).min(makespan - period * count.period_steps as usize);
        let rate = |(period, &goals): (usize, &u64)| format!("{:.2}", goals as f64 / steps(period) as f64);
        let rates = Vec::from_iter(count.goals_by_period.iter().enumerate().map(rate)).join(" ");
        [
            ("over time", format!("{rates} goals a step, in periods of {} steps", count.period_steps)),
            ("journeys", format!("the longest took {} steps", count.longest_journey)),
        ]
    });
    let orders = summary.orders.as_ref().map(|orders| {
        let [finished, all] = [orders.finished, orders.count].map(|count| HumanCount(count as u64));
        let late = |delay: Percentiles| {
            format!("; half were at most {} steps late, nine in ten {}, and all {}", delay.p50, delay.p90, delay.max)
        };
        ("orders", format!("{finished} of {all} finished{}", orders.delay.map(late).unwrap_or_default()))
    });
    let delays = summary.flights.as_ref().and_then(|flights| flights.delay.zip(flights.wait)).map(|(delay, wait)| {
        let Percentiles { p50, p90, p99, max } = delay;
        ("delay", format!("at most {p50} for half, {p90} for 90%, {p99} for 99% and {max} for all; the longest wait to enter was {}", wait.max))
    });
    let (first, others) = rows.split_at(2);
    (first.iter().cloned().chain(orders).chain(delays).chain(over_time).chain(others.iter().cloned()))
        .chain(summary.input.lines().map(|line| ("input", line)))
        .chain(traffic)
        .chain(completion)
        .chain(refinement)
        .fold(head + "\n", |text, (name, value)| text + &format!("  {name:<11} {value}\n"))
}
