//! `--overload`: what the gateway completes of several times what it can.

use std::{
    fmt,
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use serde::Serialize;

use super::{
    attach_steps,
    phones::{Outcomes, Pace, Phones},
    throttle::throttled,
};
use crate::{
    node::{Addresses, Node, Plan, Roles},
    output::{Output, grouped, progress},
};

/// What is offered, in peak rates.
const MULTIPLE: u64 = 5;
/// One cycle in so many starts with a downlink packet. That is a tenth of the peak rate: paged cycles
/// cost more, are refused last, and have no part in the peak.
const PAGED: u64 = 50;

#[derive(Debug, Serialize)]
struct Figures {
    subscribers: u32,
    cpu_percent: u8,
    /// Cycles, when each starts as another ends.
    peak_per_second: u64,
    /// Cycles and attaches. If this is not five times the peak, the generator was the limit.
    offered_per_second: u64,
    completed_per_second: u64,
    percent_of_peak: u64,
    /// That of the twin.
    resident_bytes_at_peak: u64,
    resident_bytes: u64,
    attaches: Outcomes,
    service_requests: Outcomes,
    paging_responses: Outcomes,
}

const HEADING: &str = "                    offered  completed    refused  failed";

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (kind, it) in [
            ("attaches", self.attaches),
            ("service requests", self.service_requests),
            ("paging responses", self.paging_responses),
        ] {
            let [offered, completed, refused] = [it.offered, it.completed, it.refused].map(grouped);
            writeln!(f, "{kind:<16} {offered:>10} {completed:>10} {refused:>10} {:7}", it.failed)?;
        }
        let [peak, offered, completed] =
            [self.peak_per_second, self.offered_per_second, self.completed_per_second].map(grouped);
        writeln!(f, "peak {peak}/s on {}% of a core", self.cpu_percent)?;
        writeln!(f, "offered {offered}/s, completed {completed}/s: {}%", self.percent_of_peak)?;
        let [peak, overloaded] =
            [self.resident_bytes_at_peak, self.resident_bytes].map(|it| it >> 20);
        write!(f, "resident memory {peak} MiB at the peak, {overloaded} MiB overloaded")
    }
}

/// A shared host's speed changes by the minute. So a twin of the gateway runs beside it at its peak
/// rate, and what the twin completes sets the load.
pub(super) fn run(
    program: Option<&Path>,
    addresses: [Addresses; 2],
    (subscribers, length): (u32, Duration),
    cpu_percent: u8,
    output: Output,
) -> Result<()> {
    let newcomers = subscribers / 10;
    let start = |addresses| -> Result<_> {
        let node =
            Node::start(program, &Plan::new(addresses, subscribers + newcomers, Roles::Both))?;
        Ok((Phones::new(&node, addresses, subscribers, newcomers)?, node))
    };
    let [(mut peak, twin), (mut loaded, node)] = [start(addresses[0])?, start(addresses[1])?];
    for rest in attach_steps(subscribers) {
        peak.attach_all_but(rest)?;
        loaded.attach_all_but(rest)?;
    }

    let (twin, gateway, share) =
        (twin.processes(), node.processes(), f64::from(cpu_percent) / 100.0);
    let work = || offer(&mut peak, &mut loaded, newcomers, length);
    let counts = throttled(twin.0[0], share, || throttled(gateway.0[0], share, work))?;
    let is_clean = counts.peak > 0 && peak.failed() == 0;
    ensure!(is_clean, "the gateway is too slow to find its peak: raise --cpu-percent");

    let rate = |count: u64| (count as f64 / length.as_secs_f64()) as u64;
    let [attaches, service_requests, paging_responses] = loaded.outcomes;
    output.heading(HEADING)?;
    output.result(&Figures {
        subscribers,
        cpu_percent,
        peak_per_second: rate(counts.peak),
        offered_per_second: rate(counts.offered),
        completed_per_second: rate(counts.completed),
        percent_of_peak: 100 * counts.completed / counts.peak,
        resident_bytes_at_peak: twin.resident_bytes()?,
        resident_bytes: gateway.resident_bytes()?,
        attaches,
        service_requests,
        paging_responses,
    })
}

/// Turns, of the twin and of the overloaded gateway.
#[derive(Default)]
struct Counts {
    peak: u64,
    offered: u64,
    completed: u64,
}

/// Counts for `length`, after a quarter of that in which the overload builds up.
fn offer(
    peak: &mut Phones,
    loaded: &mut Phones,
    newcomers: u32,
    length: Duration,
) -> Result<Counts> {
    (peak.outcomes, loaded.outcomes) = Default::default();
    loaded.ignore_overload();
    let count = |peak: &Phones, loaded: &Phones| Counts {
        peak: peak.completed(),
        offered: loaded.outcomes.iter().map(|it| it.offered).sum(),
        completed: loaded.completed(),
    };
    let (start, warm_up, mut before) = (Instant::now(), length / 4, Counts::default());
    let bar = progress("overload".into(), (warm_up + length).as_secs() as u32);
    let (mut due, mut last) = (0.0, Duration::ZERO);
    while let elapsed = start.elapsed()
        && elapsed < warm_up + length
    {
        if last < warm_up {
            before = count(peak, loaded);
        }
        // The twin completes its cycles in bursts, which this smooths.
        let behind = (MULTIPLE * peak.completed()) as f64 - due;
        due += behind * (elapsed - last).div_duration_f64(warm_up / 5).min(1.0);
        last = elapsed;

        let attaches = f64::from(newcomers) * elapsed.div_duration_f64(warm_up + length);
        loaded.begin_attaches(attaches as u64);
        loaded
            .begin_cycles((due - attaches) as u64, Pace { window: usize::MAX, paged: Some(PAGED) });
        loaded.tick()?;
        peak.begin_cycles(u64::MAX, Pace::PEAK);
        peak.tick()?;
        bar.set_position(elapsed.as_secs());
    }
    let after = count(peak, loaded);
    peak.finish()?;
    loaded.finish()?;
    Ok(Counts {
        peak: after.peak - before.peak,
        offered: after.offered - before.offered,
        completed: after.completed - before.completed,
    })
}
