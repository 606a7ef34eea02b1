//! `signalling`: what it costs the control plane to wake phones and let them sleep again.

mod meter;
mod overload;
mod phones;
mod sgw;
mod throttle;

use std::{
    net::IpAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Result, bail, ensure};
use clap::value_parser;
use indicatif::ProgressIterator;
use s4gw_lab::LoopbackBlock;

use self::{
    meter::{Figures, HEADING, Meter},
    phones::Phones,
    sgw::Sessions,
};
use crate::{
    cpu::Steal,
    node::{Addresses, Node, Plan, Processes, Roles},
    output::{Output, progress, rounded},
};

/// How long one of several gateways is loaded at a time.
const TURN: Duration = Duration::from_secs(1);
const ATTACHES_IN_A_TURN: u32 = 5000;

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// Attached subscribers, with one bearer each. Several numbers get a gateway each, and these
    /// take turns [default: 100000, or 20000 with --quick]
    #[arg(long, value_delimiter = ',', value_parser = value_parser!(u32).range(1..=4_000_000))]
    subscribers: Vec<u32>,
    /// How long each measurement lasts, in milliseconds [default: 20000, or 5000 with --quick]
    #[arg(long, value_parser = value_parser!(u32).range(1..))]
    trial_ms: Option<u32>,
    /// The gateway's program [default: s4gw, beside this one]
    #[arg(long, value_name = "PATH", conflicts_with = "sgw")]
    s4gw: Option<PathBuf>,
    /// Measure a Serving GW alone, with Release Access Bearers and Modify Bearer
    #[arg(long)]
    sgw_only: bool,
    /// Offer five times the peak rate, and count what is completed and what is refused
    #[arg(long, conflicts_with = "sgw_only")]
    overload: bool,
    /// The share of one core that the gateway gets, so that the load can outrun it
    #[arg(long, default_value_t = 10, requires = "overload", value_parser = value_parser!(u8).range(1..=200))]
    cpu_percent: u8,
    /// The GTP-C address of a Serving GW that is running already
    #[arg(long, value_name = "ADDRESS", requires_all = ["sgw_only", "sgsn", "pgw", "send"])]
    sgw: Option<IpAddr>,
    /// An address of this host, from which to be its SGSN
    #[arg(long, value_name = "ADDRESS", requires = "sgw")]
    sgsn: Option<IpAddr>,
    /// Another, at which to be its P-GW
    #[arg(long, value_name = "ADDRESS", requires = "sgw")]
    pgw: Option<IpAddr>,
    /// Its processes, whose CPU time and memory are counted
    #[arg(long, value_delimiter = ',', requires = "sgw", value_parser = value_parser!(i32).range(1..))]
    pid: Vec<i32>,
    /// Confirm that it may be loaded to its limit
    #[arg(long, requires = "sgw")]
    send: bool,
    /// Give the RNC's F-TEID at the instance of S1-U too, where Open5GS looks for it
    #[arg(long, requires = "sgw_only")]
    open5gs: bool,
}

pub(crate) fn run(options: &Options, quick: bool, output: Output) -> Result<()> {
    let default = [if quick { 20_000 } else { 100_000 }];
    let sizes = if options.subscribers.is_empty() { &default } else { &options.subscribers[..] };
    let length = options.trial_ms.unwrap_or(if quick { 5000 } else { 20_000 });
    let length = Duration::from_millis(length.into());
    let blocks: Vec<_> = sizes.iter().map(|_| LoopbackBlock::claim()).collect::<Result<_, _>>()?;
    let addresses = |block: &LoopbackBlock| {
        let own = |host| IpAddr::from(block.address(host));
        Addresses {
            rnc: options.sgsn.unwrap_or(own(1)),
            sgsn: options.sgsn.unwrap_or(own(2)),
            sgw: options.sgw.unwrap_or(own(3)),
            pgw: options.pgw.unwrap_or(own(4)),
        }
    };
    let gateways: Vec<_> = blocks.iter().map(addresses).zip(sizes.iter().copied()).collect();
    let program = options.s4gw.as_deref();
    let results = match gateways[..] {
        [(own, subscribers)] if options.overload => {
            let trial = (subscribers, length);
            let twin = LoopbackBlock::claim()?;
            return overload::run(
                program,
                [addresses(&twin), own],
                trial,
                options.cpu_percent,
                output,
            );
        }
        [gateway] if options.sgw_only => vec![sgw_alone(options, gateway, length)?],
        _ if options.overload || options.sgw_only => {
            bail!("--overload and --sgw-only take one number of --subscribers")
        }
        _ => both_roles(program, &gateways, length)?,
    };
    output.heading(HEADING)?;
    results.iter().try_for_each(|figures| output.result(figures))?;
    let failed: u64 = results.iter().map(|figures| figures.failed).sum();
    ensure!(failed == 0, "{failed} procedures failed");
    Ok(())
}

fn sgw_alone(
    options: &Options,
    (addresses, subscribers): (Addresses, u32),
    length: Duration,
) -> Result<Figures> {
    let start =
        || Node::start(options.s4gw.as_deref(), &Plan::new(addresses, subscribers, Roles::Sgw));
    let node = options.sgw.is_none().then(start).transpose()?;
    let gateway = node.as_ref().map_or(Processes(options.pid.clone()), Node::processes);
    let mut sessions = Sessions::new(addresses, subscribers, options.open5gs)?;
    let mut meter = Meter::new(gateway, subscribers)?;
    sessions.create()?;
    meter.note_attached()?;
    meter.time(|| sessions.cycle(length))?;
    let mut figures = meter.figures()?;
    sessions.delete()?;
    figures.failed = sessions.failed;
    Ok(figures)
}

/// A shared host's speed changes by the minute, so gateways can only be compared in short turns.
/// Those also keep each one's peers answering.
fn both_roles(
    program: Option<&Path>,
    gateways: &[(Addresses, u32)],
    length: Duration,
) -> Result<Vec<Figures>> {
    let start =
        |&(addresses, count)| Node::start(program, &Plan::new(addresses, count, Roles::Both));
    let nodes: Vec<_> = gateways.iter().map(start).collect::<Result<_>>()?;
    let mut trials = Vec::new();
    for (node, &(addresses, count)) in nodes.iter().zip(gateways) {
        let meter = Meter::new(node.processes(), count)?;
        trials.push((Phones::new(node, addresses, count, 0)?, meter));
    }

    // The others wait at the start, so that each is weighed as its last phone goes idle.
    let most = gateways.iter().map(|&(_, count)| count).max().unwrap_or(0);
    for rest in attach_steps(most) {
        for (phones, meter) in &mut trials {
            phones.attach_all_but(rest)?;
            meter.note_attached()?;
        }
    }

    let rounds = length.div_duration_f64(TURN).ceil() as u32;
    for _ in (0..rounds).progress_with(progress("cycles".into(), rounds)) {
        for (phones, meter) in &mut trials {
            meter.time(|| phones.cycle(length / rounds))?;
        }
    }
    let mut results: Vec<_> = trials.iter().map(|it| it.1.figures()).collect::<Result<_>>()?;

    let steal = Steal::start();
    for _ in (0..rounds).progress_with(progress("paging".into(), rounds)) {
        for ((phones, _), figures) in trials.iter_mut().zip(&results) {
            phones.page(length / rounds, figures.cycles_per_second / 2)?;
        }
    }
    for ((phones, _), figures) in trials.iter().zip(&mut results) {
        figures.paging_p50_ms = phones.paging_ms(0.5);
        figures.paging_p99_ms = phones.paging_ms(0.99);
        figures.paging_stolen_percent = steal.percent().map(rounded);
        figures.failed = phones.failed();
    }
    Ok(results)
}

/// How many of `count` phones are left to attach after each turn.
fn attach_steps(count: u32) -> impl Iterator<Item = u32> {
    let steps = count.div_ceil(ATTACHES_IN_A_TURN);
    let rests = (0..steps).rev().map(|step| step * ATTACHES_IN_A_TURN);
    rests.progress_with(progress("attach".into(), steps))
}

/// Whose turn it is. Each has one in a round, in an order that the gateway's caches cannot follow.
fn scattered(turn: u64, subscribers: usize) -> usize {
    /// Larger than any number of subscribers, so it shares no factor with one.
    const PRIME: u64 = 2_654_435_761;
    let subscribers = subscribers as u64;
    (turn % subscribers * PRIME % subscribers) as usize
}
